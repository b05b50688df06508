import itertools
import json
import re
import shutil
import subprocess

import pytest

import rationalkernels as rk
from rationalkernels.kernels.pictures import kernel_dot
from tests.conftest import ROOT
from tests.grammar.helpers import one_liner


def arcs(kernel, **options):
    dot = kernel_dot(kernel, **options)
    found = re.findall(r'(\w+) -> (\w+) \[label="(.*)"\]', dot)
    found += [(state, state, label) for state, label in re.findall(r'loop_(\w+) \[label="(.*)", shape', dot)]
    return {f"{source}→{target}": set(label.split("\\n")) for source, target, label in found}


def test_gappy_bigrams_are_the_papers_figure_3b():
    expected = {"0→0": {"σ:ε"}, "0→1": {"σ:σ"}, "1→1": {"σ:ε/0.5"}, "1→2": {"σ:σ"}, "2→2": {"σ:ε"}}
    assert arcs(rk.gappy(n=2, decay=0.5)) == expected


def test_edit_distance_is_figure_2a_with_costs():
    assert arcs(rk.edit_distance(1, 2, 3)) == {"0→0": {"σ:σ", "σ:τ/1", "σ:ε/2", "ε:σ/3"}}


def test_a_table_shows_as_exceptions():
    expected = {"σ:σ", "a:b/0.5", "other σ:τ/1", "a:ε/2", "[^a]:ε/1", "ε:σ/1"}
    assert arcs(rk.edit_distance(costs={("a", "b"): 0.5, ("a", ""): 2})) == {"0→0": expected}


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("[no not]:NOT", {"[no not]:NOT"}),
        ("[^a b]", {"[^a b]:σ"}),
        (".:X", {"σ:X"}),
        ("[a b c d e f g h]:_ | z", {"[a b c d e f … 8 in all]:ε", "z:z"}),
        ("'σ' | 'a:b':_", {"'σ':'σ'", "'a:b':ε"}),
    ],
)
def test_like_arcs_fold_into_one_label(text, labels):
    assert arcs(rk.pattern(text))["0→1"] == labels


@pytest.mark.parametrize(
    ("expression", "labels"),
    [
        ("pynini.cross(sigma('a'), sigma.any)", {"a:σ"}),
        ("pynini.cross(sigma.any, sigma.any)", {"σ:σ", "σ:τ"}),
        ("sigma.other_than('a') @ sigma.change @ sigma.other_than('a')", {"[^a]:τ (unnamed)"}),
        ("sigma.declare('AC') or sigma.change", {"σ:τ"}),
        ("sigma.marker('a')", {"ε:⟨a⟩"}),
    ],
)
def test_the_stand_ins_of_a_transducer(tmp_path, expression, labels):
    assert arcs(one_liner(tmp_path, expression, "transducer")) == {"0→1": labels}


def test_composed_draws_the_counter_with_its_inverse():
    assert {"ε:σ/0.5"} in arcs(rk.gappy(n=2), composed=True).values()


def test_each_grammar_of_a_sum_gets_its_own_figure():
    assert len(arcs((rk.ngram(n=1) + rk.edit_distance() * rk.ngram(n=1)).gaussian())) == 3 + 1


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is absent")
def test_a_notebook_gets_a_picture_and_a_large_grammar_a_summary():
    assert "σ:ε/0.5" in rk.gappy(n=2).normalized()._repr_svg_()
    large = rk.gapped_kmer(60, 30)
    assert f"{large.compiled.states - 12:,} more states" in large._repr_svg_()
    assert len(arcs(large)) <= 30


def word_classes(sigma):
    colours = sigma.string_map(dict.fromkeys(["crimson", "turquoise", "ultramarine", "vermilion"], "COLOUR"))
    animals = sigma.string_map(dict.fromkeys(["hippopotamus", "rhinoceros", "crocodile"], "ANIMAL"))
    return colours.star + sigma("a") + animals.star


def label_boxes(kernel):
    """Left, right, bottom and top of each line of text, as Graphviz places it."""
    graph = json.loads(
        subprocess.run(["dot", "-Tjson"], input=kernel_dot(kernel).encode(), capture_output=True).stdout
    )
    texts = [
        step
        for part in graph["objects"] + graph["edges"]
        for step in part.get("_ldraw_", ())
        if step["op"] == "T"
    ]
    return [
        (x - text["width"] / 2, x + text["width"] / 2, y, y + 8) for text in texts for x, y in [text["pt"]]
    ]


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is absent")
@pytest.mark.parametrize("source", [word_classes, "examples/grammars/classes.py", "grammars/alignment.py"])
def test_no_two_labels_overlap(source):
    boxes = label_boxes(rk.load_grammar(source if callable(source) else ROOT / source))
    assert len(boxes) > 4
    for a, b in itertools.combinations(boxes, 2):
        assert a[1] <= b[0] or b[1] <= a[0] or a[3] <= b[2] or b[3] <= a[2]
