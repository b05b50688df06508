"""The short way in for a few texts gives what the general way does."""

import itertools

import pytest

from rationalkernels.formats.reading import items_like
from rationalkernels.formats.texts import few_texts_like

TEXTS = ["My  CARD, my card!", "", "cafe\u0301 <sil> word(2) <eps>", "カード を lost", "a " * 400]
CHOICES = {
    "tokens": ["words", "chars", "mixed", "pieces"],
    "fold": [None, "case,punctuation,accents"],
    "fillers": [None, "drop"],
    "uppercase": [None, True],
}
OF_LATTICES = {"weights": "posterior", "scale": 0.5, "prune": 2.0, "best_path": True, "symbols": {1: "a"}}


@pytest.mark.parametrize("more", [{}, OF_LATTICES], ids=["plain", "of lattices"])
def test_it_reads_as_items_like_does(more):
    for values in itertools.product(*CHOICES.values()):
        reading = {name: value for name, value in zip(CHOICES, values, strict=True) if value} | more
        for texts in (TEXTS, *([text] for text in TEXTS)):
            found, wanted = few_texts_like(texts, reading), items_like(texts, reading)
            assert [each.best_path() for each in found] == [each.best_path() for each in wanted]
            assert (found.keys, found.options, found.defaulted) == (
                wanted.keys,
                wanted.options,
                wanted.defaulted,
            )
            assert not found.graphs.cost.any()


@pytest.mark.parametrize("given", [[], "a text", ["a text", ["tokens"]], ["a"] * 1000, {"key": "a"}])
def test_it_leaves_everything_else_to_the_general_way(given):
    assert few_texts_like(given, {"tokens": "words"}) is None
