import re
import warnings
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.labeling import HMPerceptron, MarginalizedPerceptron, evaluate
from rationalkernels.labeling.tags import bio_transitions, choose_scheme
from rationalkernels.support.errors import RationalKernelsWarning

# The letters of an entity of one token, and the first, inner and last of a longer one.
LETTERS = {"BIO": "BBII", "BIOES": "SBIE", "BMES": "SBME", "BILOU": "UBIL", "IOE2": "EIIE"}
SCHEMES = [*LETTERS, "IOB1", "IOE1"]
CHUNKS = [
    [("PER", "Ana Paz Mora"), ("O", "vive"), ("O", "en"), ("LOC", "Lima")],
    [("O", "en"), ("LOC", "San Luis"), ("LOC", "Quito"), ("O", "vive"), ("PER", "Eva")],
    [("PER", "Eva"), ("PER", "Ana Mora"), ("O", "vive"), ("LOC", "Rio de Oro")],
]
WORDS = [[word for _, words in chunks for word in words.split()] for chunks in CHUNKS]


def written(chunks, scheme, form="{letter}-{type}"):
    """The tags of chunks (type, words), by the schemes' definitions."""
    tags = []
    types = [None, *(kind for kind, _ in chunks), None]
    for at, (kind, words) in enumerate(chunks):
        single, first, inner, last = LETTERS.get(scheme, "IIII")
        length = len(words.split())
        letters = [single] if length == 1 else [first, *inner * (length - 2), last]
        if scheme == "IOB1" and types[at] == kind:
            letters[0] = "B"
        if scheme == "IOE1" and types[at + 2] == kind:
            letters[-1] = "E"
        tags += ["O" if kind == "O" else form.format(letter=letter, type=kind) for letter in letters]
    return tags


def chunkings(length):
    if not length:
        yield []
    for size in range(1, length + 1):
        for kind, rest in product(["a", "b"] + ["O"] * (size == 1), chunkings(length - size)):
            yield [(kind, "w " * size), *rest]


@pytest.mark.parametrize("form", ["{letter}-{type}", "{type}-{letter}"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_scheme_is_recognized_and_allows_exactly_its_sequences(scheme, form):
    well_formed = {tuple(written(chunks, scheme, form)) for chunks in chunkings(4)}
    labels = sorted({tag for tags in well_formed for tag in tags})
    found = choose_scheme("auto", labels, [np.array([labels.index(t) for t in tags]) for tags in well_formed])
    transitions = bio_transitions(labels, found)
    allowed = {
        tuple(labels[y] for y in path)
        for path in product(range(len(labels)), repeat=4)
        if np.isfinite(transitions[(-1, *path), (*path, -1)]).all()
    }
    assert allowed == well_formed


@pytest.mark.parametrize("make", [MarginalizedPerceptron, HMPerceptron])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_labeler_learns_each_scheme_and_keeps_to_it(scheme, make):
    tags = [written(chunks, scheme, "{type}-{letter}") for chunks in CHUNKS]
    labeler = make().fit(WORDS, tags)
    assert labeler.predict(WORDS) == tags
    well_formed = {tuple(written(chunks, scheme, "{type}-{letter}")) for chunks in chunkings(3)}
    scrambled = np.random.default_rng(0).choice(np.concatenate(WORDS), (60, 3)).tolist()
    for own in labeler.predict(scrambled):
        assert tuple(re.sub("LOC", "a", re.sub("PER", "b", tag)) for tag in own) in well_formed


@pytest.mark.parametrize("form", ["{letter}-{type}", "{type}-{letter}"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_entity_found_and_one_cut_short(scheme, form):
    reference = written([("LOC", "a"), ("O", "b"), ("PER", "c d e")], scheme, form)
    predicted = written([("LOC", "a"), ("O", "b"), ("PER", "c d"), ("O", "e")], scheme, form)
    scores = evaluate([reference], [predicted])
    assert (scores.entities, scores.entities.f1, list(scores.by_type)) == ((2, 2, 1), 0.5, ["LOC", "PER"])


def test_word_segmentation_in_bare_bmes():
    assert evaluate([list("BMESBE")], [list("BMEBME")]).entities == (3, 2, 1)


@pytest.mark.parametrize("suffix", [False, True])
@pytest.mark.parametrize("letters", ["BI", "IE", "BIES", "BILU"])
@given(data=st.data())
def test_ill_formed_tags_are_scored_as_by_seqeval(letters, suffix, data):
    metrics = pytest.importorskip("seqeval.metrics")
    schemes = pytest.importorskip("seqeval.scheme")
    tags = [
        f"{kind}-{letter}" if suffix else f"{letter}-{kind}" for letter in letters for kind in ("LOC", "PER")
    ]
    pairs = data.draw(st.lists(st.tuples(*[st.sampled_from(["O", *tags])] * 2), min_size=1, max_size=15))
    sides = [[[pair[side] for pair in pairs], ["O", tags[-1]]] for side in (0, 1)]
    mode = {"mode": "strict", "scheme": schemes.BILOU} if letters == "BILU" else {}
    for name in ("precision", "recall"):
        expected = getattr(metrics, f"{name}_score")(*sides, suffix=suffix, zero_division=0, **mode)
        assert getattr(evaluate(*sides).entities, name) == pytest.approx(expected)


@pytest.mark.parametrize(
    "tags",
    [
        "B-ORG M-ORG E-ORG W-ORG O",
        "B_ORG I_ORG O",
        "b-ORG i-ORG O",
        "ORG-B ORG-C O",
        "B-ORG ORG-I",
        "B-ORG I-ORG PAD",
    ],
)
def test_an_unknown_scheme_gets_a_warning(tags):
    with pytest.warns(RationalKernelsWarning, match="not of a known scheme"):
        MarginalizedPerceptron().fit([tags.split()], [tags.split()])
    with pytest.warns(RationalKernelsWarning, match="not of a known scheme"):
        assert evaluate([tags.split()], [tags.split()]).entities is None


@pytest.mark.parametrize("labels", ["S M L", "S M", "shirt-S shirt-M", "NP NP-A VP-A S", "L-arm R-arm"])
def test_other_labels_are_not_taken_for_tags(labels):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert evaluate([labels.split()], [labels.split()]).entities is None
