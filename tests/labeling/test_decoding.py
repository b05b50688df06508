import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.labeling.decoding import credited, viterbi
from rationalkernels.labeling.tags import bio_transitions, whole_entity_credits


@pytest.mark.parametrize(
    ("tags", "well_formed"),
    [
        (["B-a", "B-b", "I-a", "I-b", "O"], r"(O|B-a(I-a)*|B-b(I-b)*)*"),
        (["B-a", "E-a", "I-a", "O", "S-a"], r"(O|S-a|B-a(I-a)*E-a)*"),
    ],
)
@given(seed=st.integers(0, 10**6), length=st.integers(1, 4))
def test_viterbi_finds_the_best_well_formed_sequence(tags, well_formed, seed, length):
    scores = np.random.default_rng(seed).normal(size=(length, len(tags)))
    paths = product(range(len(tags)), repeat=length)
    allowed = [path for path in paths if re.fullmatch(well_formed, "".join(tags[y] for y in path))]
    best = max(allowed, key=lambda path: scores[np.arange(length), path].sum())
    assert tuple(viterbi(scores, bio_transitions(tags))) == best


def test_credits_bridge_a_name_but_do_not_swallow_unfamiliar_text():
    tags = ["B-a", "I-a", "O"]

    def decoded(scores):
        best = viterbi(credited(np.array(scores), whole_entity_credits(tags)), bio_transitions(tags))
        return [tags[y] for y in best]

    begins, nearly_outside, unfamiliar = [0.7, -0.3, -0.4], [-0.7, 0.3, 0.4], [-0.01, -0.01, 0.02]
    assert decoded([begins, nearly_outside]) == ["B-a", "I-a"]
    assert decoded([begins, *[unfamiliar] * 50]) == ["B-a", *["O"] * 50]
