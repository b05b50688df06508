"""Windows against path enumeration, and `rk predict --window`."""

import itertools
import json
import math
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rationalkernels as rk
from rationalkernels.formats.spelling import are_strings
from tests.enumeration import sketches


@given(st.lists(st.text("abc", max_size=9), min_size=1, max_size=3), st.integers(1, 5), st.integers(1, 5))
def test_windows_of_strings_are_slices(texts, size, step):
    cut = rk.windows(rk.corpus(texts, tokens="chars"), size, step)
    wanted = []
    for item, text in enumerate(texts):
        for start in range(0, max(len(text), 1), step):
            wanted.append((item, (start, min(start + size, len(text))), text[start : start + size]))
            if start + size >= len(text):
                break
    texts = ["".join(each.best_path()) for each in cut.items]
    assert list(zip(cut.origins.tolist(), cut.places, texts, strict=True)) == wanted
    assert are_strings(cut.items.graphs)


@given(st.lists(sketches(most_states=8), min_size=1, max_size=3), st.integers(1, 3))
def test_windows_that_tile_a_lattice_share_out_its_counts(lattices, size):
    items = rk.corpus([each.fst() for each in lattices])
    cut = rk.windows(items, size, size)
    for item, lattice in enumerate(lattices):
        paths = list(lattice.paths())
        total = -np.logaddexp.reduce([-cost for _, cost in paths])
        wanted, found = Counter(), Counter()
        for words, cost in paths:
            wanted.update({word: words.count(word) * math.exp(total - cost) for word in words})
        for strings in cut.items[cut.origins == item].nbest(1000):
            for text, chance in strings:
                found.update({word: text.split().count(word) * chance for word in text.split()})
        assert dict(found) == pytest.approx(dict(wanted), abs=1e-9)


def test_a_window_of_a_network_has_the_strings_of_its_slots():
    slots = [{"a": 0.6, "b": 0.4}, {"c": 0.7, "": 0.3}, {"d": 0.9, "e": 0.1}, {"f": 0.8, "g": 0.2}]
    for start, strings in enumerate(rk.windows([slots], 2, 1).items.nbest(9)):
        pairs = itertools.product(slots[start].items(), slots[start + 1].items())
        assert dict(strings) == pytest.approx({f"{a} {b}".strip(): p * q for (a, p), (b, q) in pairs})


@pytest.fixture
def long_call(run):
    """Ten minutes of small talk at 2.5 words a second, with a request at 400 s that the best path gets wrong."""
    draws = random.Random(0)
    talk = ["well", "the", "weather", "is", "nice", "today", "and", "we", "went", "out", "for", "lunch"]
    rows = [f"{' '.join(draws.choices(talk, k=6))},chat" for _ in range(30)]
    rows += [
        f"{draws.choice(talk)} {text},card" for text in ["lost my card", "card stolen", "block card"] * 5
    ]
    Path("train.csv").write_text("text,label\n" + "\n".join(rows))
    assert run("train", "train.csv", "-k", "ngram(n=1).normalized()", "-C", 10, "-o", "model").status == 0
    slots = [{draws.choice(talk): 1.0} for _ in range(1500)]
    slots[1000:1004] = [
        {"last": 0.55, "lost": 0.45},
        {"my": 1.0},
        {"cart": 0.55, "card": 0.45},
        {"stolen": 1.0},
    ]
    links = [(at, word, chance) for at, slot in enumerate(slots) for word, chance in slot.items()]
    Path("call.slf").write_text(
        f"VERSION=1.0\nN=1501 L={len(links)}\n"
        + "".join(f"I={node} t={0.4 * node:.1f}\n" for node in range(1501))
        + "".join(
            f"J={k} S={at} E={at + 1} W={word} p={chance}\n" for k, (at, word, chance) in enumerate(links)
        )
    )


@pytest.mark.usefixtures("long_call")
def test_a_request_within_small_talk_is_found(run):
    assert run("predict", "model", "call.slf").out.split("\t")[1] == "chat"
    rows = [
        line.split("\t")
        for line in run("predict", "model", "call.slf", "--window", 4, "--step", 4).out.splitlines()
    ]
    assert len(rows) == 375
    assert [(row[0], *row[3:]) for row in rows if row[1] == "card"] == [("call", "400.0", "401.6")]

    def scores(*flags):
        lines = run(
            "predict", "model", "call.slf", "--json", "--top", 0, "--window", "1.6s", *flags
        ).out.splitlines()
        records = map(json.loads, lines)
        return max(
            (e["score"], r["start"], r["end"]) for r in records for e in r["labels"] if e["label"] == "card"
        )

    assert scores()[1:] == (400.0, 401.6)
    assert scores()[0] > scores("--best-path")[0] + 0.1
    assert "\t1000\t1004\n" in run("predict", "model", "call.slf", "--window", 4, "--no-times").out


@pytest.mark.parametrize(
    ("size", "step", "message"),
    [
        (0, None, "window cannot be"),
        (2.5, None, "window cannot be"),
        ("2s", 1, "End both"),
        ("2s", None, "no times"),
    ],
)
def test_refusals(size, step, message):
    with pytest.raises(rk.RationalKernelsError, match=message):
        rk.windows(["a b c"], size, step)
