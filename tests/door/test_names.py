"""Labels, fields and columns go by name or key wherever they have one."""

import random
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rationalkernels as rk

TEXTS = {"k1": "late fee", "k2": "low rate", "k3": "a fee", "k4": "the rate"}
LABELS = {"k1": "fee", "k2": "rate", "k3": "fee", "k4": "rate"}


def lines(pairs, form="{}\t{}\n"):
    return "".join(form.format(*pair) for pair in pairs)


@pytest.fixture
def items(run):
    Path("items.tsv").write_text("key\ttext\n" + lines(TEXTS.items()))
    return "items.tsv"


def predicted(run, *arguments):
    outcome = run("predict", "m", *arguments)
    assert outcome.status == 0, outcome.err
    return [line.split("\t")[1] for line in outcome.out.splitlines()]


@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_shuffling_named_columns_and_keyed_labels_changes_no_score(seed):
    rng = random.Random(seed)
    keys = [f"r{k}" for k in range(9)]
    table = pd.DataFrame(
        {
            "said": [" ".join(rng.choices("abcd", k=3)) for _ in keys],
            "topic": rng.choices(["p q", "q r"], k=9),
            **{name: [rng.random() for _ in keys] for name in ("w", "x", "z")},
        },
        index=keys,
    )
    y = pd.Series(list("uvw") * 3, index=keys)
    weights = pd.Series([rng.uniform(0.5, 2) for _ in keys], index=keys)
    model = rk.RationalSVC().fit(table, y, sample_weight=weights)
    expected = model.decision_function(table)
    again = rk.RationalSVC().fit(table, y[rng.sample(keys, 9)], sample_weight=weights[rng.sample(keys, 9)])
    shuffled = table.assign(extra=1.0, note="n")[rng.sample([*table.columns, "extra", "note"], 7)]
    fields = {
        "topic": table.topic[rng.sample(keys, 9)],
        "numbers": table.loc[rng.sample(keys, 9), ["z", "w", "x"]],
    }
    for X in (shuffled, pl.DataFrame(shuffled.to_dict("list")), rk.corpus(table.said, fields=fields)):
        assert again.decision_function(X) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("lost", ["said", "height"])
def test_a_column_that_training_had_is_refused_by_name(lost):
    table = pd.DataFrame({"said": ["hm"] * 4, "height": [1, 9] * 2, "width": [9, 1] * 2})
    model = rk.RationalSVC().fit(table, list("abab"))
    with pytest.raises(rk.RationalKernelsError, match=f"lacks the column '{lost}', which training had"):
        model.predict(table.rename(columns={lost: "zz"}))


def test_a_pattern_of_columns_is_resolved_once(run):
    Path("train.csv").write_text("text,fa,fb,label\n" + "hm,5,0,left\nhm,0,5,right\n" * 3)
    Path("swapped.csv").write_text("fb,text,fa,fc\n0,hm,5,7\n5,hm,0,7\n")
    Path("others.csv").write_text("text,fy,fz\nhm,5,0\nhm,0,5\n")
    Path("apart.csv").write_text("key,fb,fa\n1,0,5\n2,5,0\n")
    assert run("train", "train.csv", "--field-column", "v=f*", "-o", "m").status == 0
    for flags in ((), ("--field-column", "v=f*"), ("--field-column", "v=fb,fa"), ("--field", "v=apart.csv")):
        assert predicted(run, "swapped.csv", *flags) == ["left", "right"]
    assert "has no column 'fa'" in run("predict", "m", "others.csv").err
    assert "lacks the column 'fa', 'fb'" in run("predict", "m", "others.csv", "--field-column", "v=f*").err
    assert predicted(run, "others.csv", "--field-column", "v=fy,fz") == ["left", "right"]
    assert rk.RationalSVC.load("m").predict(pd.read_csv("swapped.csv")).tolist() == ["left", "right"]
    rk.RationalSVC().fit(pd.read_csv("train.csv").drop(columns="label"), ["left", "right"] * 3).save("m")
    assert predicted(run, "swapped.csv") == ["left", "right"]


def test_a_series_goes_by_key_only_if_its_index_has_the_keys():
    items = rk.corpus(TEXTS)
    right = list(LABELS.values())
    backwards = pd.Series(LABELS)[::-1]
    for y in (
        backwards,
        pd.Series(right),
        pd.Series(right, index=list("wxyz")),
        pd.Series(right, index=[7, 3, 1, 0]),
    ):
        assert rk.RationalSVC().fit(items, y).predict(items).tolist() == right
    numbered = rk.corpus(TEXTS.values(), keys=[11, 12, 13, 14])
    assert (
        rk.RationalSVC().fit(numbered, backwards.set_axis([14, 13, 12, 11])).predict(items).tolist() == right
    )
    with pytest.raises(
        rk.RationalKernelsError, match="y: its index has some of the items' keys, but not 'k4'"
    ):
        rk.RationalSVC().fit(items, backwards.rename({"k4": "K4"}))


def test_rows_of_zeros_and_ones_are_a_matrix_however_they_are_held():
    rows = [[0, 1], [1, 0], [0, 1], [1, 0]]
    for y in (rows, tuple(map(tuple, rows)), list(np.array(rows)), dict(zip(TEXTS, rows, strict=True))):
        assert rk.RationalSVC(multilabel=True).fit(TEXTS, y).predict(TEXTS).tolist() == rows
    sets = [[0], [1], [0], [0, 1]]
    assert rk.RationalSVC(multilabel=True, C=99).fit(TEXTS, sets).predict(TEXTS).tolist() == sets


def test_several_label_files_are_joined_and_a_clash_is_refused(run, items):
    pairs = list(LABELS.items())
    Path("first").write_text(lines(pairs[:3]))
    Path("second").write_text(lines(pairs[2:]))
    Path("clash").write_text("k2\tfee\n")
    assert run("train", items, "--labels", "first", "--labels", "second", "-o", "m").status == 0
    assert predicted(run, items) == list(LABELS.values())
    outcome = run("train", items, "--labels", "clash", "--labels", "first", "-o", "m")
    assert outcome.status
    assert "first: differs from clash on 1 key ('k2')" in outcome.err


@pytest.mark.parametrize("form", ["{1}\t{0}\n", "{1} {0}\n", "{0},{1},checked\n", "said {0}\t{0}\t{1}\n"])
def test_the_columns_of_a_label_file_are_found_by_the_keys(run, items, form):
    Path("labels").write_text(lines(reversed(LABELS.items()), form))
    assert run("train", items, "--labels", "labels", "-o", "m").status == 0
    assert predicted(run, items) == list(LABELS.values())


def test_the_labelled_part_is_trained_on(run, items):
    Path("more.tsv").write_text(Path(items).read_text() + "k5\tsome words\nk6\tothers\n")
    Path("labels").write_text(lines(LABELS.items()) + "k5\t\n")
    Path("own.csv").write_text(
        "text,label\n" + lines(zip(TEXTS.values(), LABELS.values(), strict=True), "{},{}\n") + "hm,\num,\n"
    )
    expected = rk.RationalSVC().fit(TEXTS, LABELS).decision_function(TEXTS)
    for arguments in (("more.tsv", "--labels", "labels"), ("own.csv",)):
        outcome = run("train", *arguments, "-o", "m")
        assert "no label for 2 items" in outcome.err
        assert rk.RationalSVC.load("m").decision_function(TEXTS) == pytest.approx(expected)
    for X, y in ((rk.read("more.tsv"), LABELS), (rk.read("own.csv"), None)):
        with pytest.warns(rk.RationalKernelsWarning, match="no label for 2 of the items"):
            assert rk.RationalSVC().fit(X, y).decision_function(TEXTS) == pytest.approx(expected)


def test_lattices_train_together_with_texts(run, items):
    rk.write({key: [(text, 0.7), ("the", 0.3)] for key, text in TEXTS.items()}, "heard.far")
    Path("labels").write_text(lines(LABELS.items()))
    Path("written.csv").write_text("text,label\nmoney back,refund\nrefund me,refund\n")
    assert run("train", "heard.far", "written.csv", "--labels", "labels", "-o", "m").status == 0
    assert rk.RationalSVC.load("m").predict(["money", "fee"]).tolist() == ["refund", "fee"]
    outcome = run("train", "heard.far", items, "--labels", "labels", "--cv", 2, "-o", "m")
    assert "8 items" in outcome.out + outcome.err
    assert predicted(run, "heard.far") == list(LABELS.values())


def test_a_folder_for_each_class_with_a_document_in_each_file(run):
    bodies = {
        "tea": ["Green tea\n\nSteep it, briefly.\n", "<p>black tea</p>\n\nmilk"],
        "ore": ["id,ore\n\na,iron\n"] * 2,
    }
    for name, texts in bodies.items():
        Path("all", name).mkdir(parents=True)
        for number, text in enumerate(texts):
            Path("all", name, f"{number}.txt").write_text(text)
    documents = rk.read("all", documents=True)
    assert documents.labels == ("ore", "ore", "tea", "tea")
    assert documents[2].best_path() == ["Green", "tea", "Steep", "it,", "briefly."]
    assert len(set(documents.keys)) == 4
    for arguments in (("all",), ("all/tea", "all/ore", "--label-by-file")):
        assert run("train", *arguments, "--documents", "-o", "m").status == 0
        assert predicted(run, "all/tea/0.txt") == ["tea"]
    Path("rows.csv").write_text("text\nmilk\nid ore iron\n")
    assert predicted(run, "rows.csv") == ["tea", "ore"]


def test_many_files_with_one_fault_draw_one_warning(run):
    for name in ("tea/1", "tea/2", "ore/1"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f"Of {name[:3]}\n\nmore about {name[:3]}\n")
    outcome = run("train", "tea", "ore", "--label-by-file", "-o", "m")
    assert outcome.err.count("warning") == 1
    assert "--documents" in outcome.err
    assert "2 more" in outcome.err


def test_labels_that_hardly_differ_are_refused():
    with pytest.raises(rk.RationalKernelsError, match="differ by only 3e-180"):
        rk.RationalSVR().fit(TEXTS, np.arange(4) * 1e-180)
