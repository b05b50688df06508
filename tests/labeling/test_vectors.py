import pickle
from dataclasses import replace

import numpy as np
import pytest

from rationalkernels.labeling import HMPerceptron, MarginalizedKernel, MarginalizedPerceptron, Structure, load
from rationalkernels.labeling.structures import STRUCTURES
from rationalkernels.support import container
from rationalkernels.support.errors import InputError
from tests.labeling.enumeration import random_structure

FORMS = {
    "list": list,
    "array": np.array,
    "list in a dictionary": lambda vector: {"vector": list(vector)},
    "array beside a word": lambda vector: {"word": "a", "more": {"vector": np.float16(vector)}},
    "two parts": lambda vector: {"x": vector[:1], "y": vector[1:]},
}


def sample(seed, count):
    random = np.random.default_rng(seed)
    structures = [random_structure(random, random.integers(1, 7)) for _ in range(count)]
    return [replace(s, vectors=np.float32(random.normal(size=(len(s), 3)))) for s in structures]


def as_named_numbers(structure):
    attributes = [dict(zip("xyz", vector.tolist(), strict=True)) for vector in structure.vectors]
    return replace(structure, attributes=attributes, vectors=None)


@pytest.mark.parametrize("make", [MarginalizedPerceptron, HMPerceptron])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_list_of_numbers_is_a_vector_and_not_a_set_of_strings(form, make):
    labeler = make().fit([[form([1.0, 0.0])], [form([0.0, 1.0])]], [["X"], ["Y"]])
    queries = [[0.8, 0.3], [0.3, 0.8], [1, 0], [0, 1]]
    assert labeler.predict([[form(vector)] for vector in queries]) == [["X"], ["Y"], ["X"], ["Y"]]


@pytest.mark.parametrize("kind", [list, tuple, np.array])
def test_two_vectors_are_not_taken_for_tokens_and_parents(kind):
    X = [kind([[1.0, 0.0], [0.0, 1.0]]), kind([[0.0, 1.0], [1.0, 0.0]])]
    assert MarginalizedPerceptron().fit(X, [["X", "Y"], ["Y", "X"]]).predict(X) == [["X", "Y"], ["Y", "X"]]


def test_the_kernel_worked_by_hand():
    kernel = MarginalizedKernel(c=1, max_length=1, window=(0.5, 1, 0), normalize=False)
    values = kernel([[1.0, 2.0], [3.0, 0.0], [0.0, 0.0]], np.array([[1.0, 1.0], [2.0, 5.0]]), ["A"])
    assert values[1, 1, 0, 0] == (1 + 0.5 * (1 + 2) + 6) ** 2


@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize("options", [{"window": (0.3, 0.5, 1, 0.2, 0.1)}, {"window": 0, "normalize": False}])
def test_a_vector_counts_as_a_named_number_for_each_dimension(kind, options):
    pair = sample(0, 2)
    kernel = MarginalizedKernel(kind, **options)
    np.testing.assert_allclose(kernel(*pair, [0, 1, 2]), kernel(*map(as_named_numbers, pair), [0, 1, 2]))


@pytest.mark.parametrize(
    "options", [{"max_length": 1}, {"max_length": None}, {"max_length": 2, "form": "primal", "degree": 1}]
)
def test_a_model_keeps_all_the_vectors_that_it_needs(options, tmp_path):
    train, test = sample(1, 12), sample(2, 4)
    shared = {"algorithm": "perceptron", "window": 1, "epochs": 1, **options}
    named = MarginalizedPerceptron(**shared).fit(map(as_named_numbers, train))
    expected = np.vstack(named.decision_function(map(as_named_numbers, test)))
    labeler = MarginalizedPerceptron(**shared, vector_weight=None).fit(train)
    labeler.save(tmp_path / "model")
    for copy in (load(tmp_path / "model"), pickle.loads(pickle.dumps(labeler))):
        np.testing.assert_allclose(np.vstack(copy.decision_function(test)), expected, atol=1e-9)


def test_the_units_of_the_dimensions_do_not_matter_and_the_input_is_left_alone():
    def scores(change):
        train, test = ([replace(s, vectors=change(s.vectors)) for s in part] for part in parts)
        labeler = MarginalizedPerceptron(algorithm="perceptron").fit(train)
        return np.vstack(labeler.decision_function(test))

    parts = sample(3, 12), sample(4, 4)
    np.testing.assert_allclose(
        scores(lambda v: v), scores(lambda v: v * [1000, 1, 0.01] + [5, -3, 0]), atol=1e-4
    )
    np.testing.assert_array_equal(parts[0][0].vectors, sample(3, 12)[0].vectors)


@pytest.mark.parametrize(
    ("vector", "message"),
    [
        ([1.0, 2.0, 3.0], r"structure 1, token 2 \('c'\): its vector has 3 number\(s\), but .* have 2"),
        ([1.0, float("nan")], r"structure 1, token 2 \('c'\): its vector holds NaN"),
        ([1.0, None], "token 2 .* holds NaN"),
        (np.array([1.0, 1e300]), "token 2 .* or infinity"),
        (np.ones((1, 2)), r"token 2 .* shape \(1, 2\)"),
        (["one", "two"], "token 2 .* other things than numbers"),
    ],
)
def test_a_bad_vector_is_refused_with_its_sentence_and_token(vector, message):
    good = Structure(["a", "b", "c"], labels=["X", "Y", "X"], vectors=[[0.0, 1.0], None, [1.0, 0.0]])
    bad = replace(good, vectors=[*good.vectors[:2], vector])
    with pytest.raises(InputError, match=message):
        MarginalizedPerceptron().fit([good, bad])
    with pytest.raises(InputError, match=message):
        MarginalizedPerceptron().fit([good]).predict([good, bad])


def test_vectors_are_needed_exactly_if_training_had_them():
    train = sample(5, 3)
    bare = [replace(structure, vectors=None) for structure in train]
    with pytest.raises(InputError, match="was trained with them"):
        MarginalizedPerceptron().fit(train).predict(bare)
    with pytest.raises(InputError, match="was trained without vectors"):
        MarginalizedPerceptron().fit(bare).predict(train)
    with pytest.raises(InputError, match="no token has a vector"):
        MarginalizedPerceptron().fit([Structure(["a"], labels=["X"], vectors=[None])])


@pytest.mark.parametrize(
    "name", ["dense_rows", "dense_matrix", "scaling_mean", "typer_columns", "typer_bias"]
)
def test_damaged_arrays_are_refused(name, tmp_path):
    train = sample(6, 9)
    labels = [[("O", "B-a", "B-b")[y] for y in structure.labels] for structure in train]
    MarginalizedPerceptron().fit(train, labels).save(path := tmp_path / "model")
    with container.opened(path, "labeler") as (content, arrays):
        arrays[name] = arrays[name][1:] * 1000
    container.save(path, "labeler", content, arrays)
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_a_large_offset_costs_a_vector_no_precision():
    def scores(offset):
        X = [[[offset + step, 0.1] for step in (0.0, 1.0, 7.0, 9.0)]]
        return MarginalizedPerceptron().fit(X, [["early", "early", "late", "late"]]).decision_function(X)[0]

    assert scores(0).argmax(axis=1).tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(scores(1.7e9), scores(0), atol=1e-5)
