from pathlib import Path

import numpy as np
import pytest

from rationalkernels.labeling import HMPerceptron, MarginalizedPerceptron, load
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, RationalKernelsError
from tests.labeling.enumeration import random_structure

RANDOM = np.random.default_rng(0)
TRAIN, TEST = ([random_structure(RANDOM, 5) for _ in range(count)] for count in (9, 3))


@pytest.mark.parametrize(
    "labeler",
    [
        MarginalizedPerceptron(prior="crf", window=np.int64(1)),
        MarginalizedPerceptron("tree", prior="estimated", label_kernel=lambda a, b: 0.5 ** abs(a - b)),
        MarginalizedPerceptron("dag", prior="given", algorithm="perceptron", normalize=False),
        MarginalizedPerceptron("gappy", form="primal", max_length=2, degree=1, window=0),
        HMPerceptron(random_state=np.random.RandomState(0)),
    ],
)
def test_a_saved_model_scores_alike(labeler, tmp_path):
    labeler.fit(TRAIN).save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert type(loaded) is type(labeler)
    np.testing.assert_array_equal(loaded.decision_function(TEST), labeler.decision_function(TEST))
    assert loaded.predict(TEST) == labeler.predict(TEST)


def test_a_model_with_no_weights_is_saved(tmp_path):
    MarginalizedPerceptron().fit([["a"]], [["O"]]).save(tmp_path / "model")
    assert load(tmp_path / "model").predict([["b", "c"]]) == [["O", "O"]]


def test_code_is_never_saved(tmp_path):
    with pytest.raises(RationalKernelsError, match="holds no code"):
        MarginalizedPerceptron(token_kernel=lambda a, b: a == b).fit(TRAIN).save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "name", ["types", "starts", "edges", "vector_features", "weighted", "prior_transitions"]
)
def test_arrays_that_do_not_fit_are_refused(name, tmp_path):
    MarginalizedPerceptron(prior="crf").fit(TRAIN).save(path := tmp_path / "model")
    with container.opened(path, "labeler") as (content, arrays):
        arrays[name] = arrays[name][1:] * 1000
    container.save(path, "labeler", content, arrays)
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_a_model_of_version_1_keeps_its_scores():
    labeler = load(Path(__file__).with_name("version-1.rkm"))
    words = ["Íñigo", "Paz", "vive", "en", "Lima"]
    assert labeler.predict([words]) == [["B-PER", "I-PER", "O", "O", "B-LOC"]]
    np.testing.assert_allclose(
        labeler.decision_function([words])[0].max(axis=1),
        [0.187884, 0.144332, 0.345654, 0.395871, 0.209263],
        atol=1e-6,
    )


def test_a_model_of_version_3_keeps_its_domain():
    labeler = load(Path(__file__).with_name("version-3.rkm"))
    (record,) = labeler.spans([[("turn on the chicken lights", 0.6), ("turn on the kitchen lights", 0.4)]])
    assert [(span["type"], span["value"]) for span in record["spans"]] == [("room", "kitchen")]
