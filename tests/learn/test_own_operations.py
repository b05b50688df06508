"""A user's operation gets an index and explanations, and no module but the kernels' knows their classes."""

import ast
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.kernels.base import OPERATIONS, Kernel
from rationalkernels.kernels.index import InvertedIndex
from rationalkernels.kernels.operation import Elementwise, OnConverted, index_of
from rationalkernels.learn import planning
from rationalkernels.learn.explaining.explanation import explained
from rationalkernels.learn.scorers import BySupport
from tests.learn.samples import INTENTS, TEXTS
from tests.learn.test_products import COEFFICIENTS, SUPPORT, matches

PACKAGE = Path(rk.__file__).parent
WORDS = rk.ngram(n=1)
PAIRS = rk.ngram(n=2)


class Capped(Elementwise):
    def __init__(self, kernel: Kernel, limit=2):
        self.kernel = kernel
        self.limit = limit

    def combine(self, values):
        return np.minimum(values, self.limit, out=values)


class Times(Elementwise):
    def __init__(self, k1: Kernel, k2: Kernel):
        self.k1 = k1
        self.k2 = k2

    def combine(self, first, second):
        return first * second


class Logarithm(Elementwise):
    def __init__(self, kernel: Kernel):
        self.kernel = kernel

    def combine(self, values):
        return np.log(values)


class OnBestPath(OnConverted):
    def __init__(self, kernel: Kernel):
        self.kernel = kernel

    def converted(self, items):
        return rk.corpus([item.best_path() for item in items])


def why_of(kernel, text):
    scorer = BySupport(kernel, rk.corpus(SUPPORT), COEFFICIENTS[:, None], np.zeros(1))
    return explained(scorer, rk.corpus([text]), 1, "yes")


def shares(kernel, text):
    why = why_of(kernel, text)
    return dict(zip(why.names, why.contributions, strict=True))


@pytest.mark.parametrize(
    "kernel",
    [
        Capped(WORDS + PAIRS, 0.5).normalized(),
        Times(Capped(WORDS), PAIRS + 1),
        OnBestPath(Capped(WORDS) ** 2),
        Capped(rk.ngram(n=3).within_words(rk.spelling()), 4),
    ],
    ids=repr,
)
def test_it_is_indexed_and_its_features_add_up_to_the_score(calls, kernel):
    support, items = calls.train[:3], calls.train[3:6]
    index = index_of(kernel, support, planning.inverted)
    values, diagonal = index.values(items)
    assert values == pytest.approx(kernel(items, support), rel=1e-12)
    assert diagonal == pytest.approx(kernel.diag(items), rel=1e-12)
    scorer = BySupport(kernel, support, COEFFICIENTS[:, None], np.zeros(1))
    for item, score in enumerate(values @ COEFFICIENTS):
        why = explained(scorer, items[item : item + 1], 1, "yes")
        assert why.on_best_path is not None
        assert why.contributions.sum() == pytest.approx(score, abs=1e-12)


def test_a_cap_scales_down_the_features_of_the_pairs_that_reach_it():
    wanted = Counter()
    for support, coefficient in zip(SUPPORT, COEFFICIENTS, strict=True):
        words = matches("a b b c", support, 1)
        for word, value in words.items():
            wanted[word] += coefficient * value * min(1, 4 / sum(words.values()))
    assert shares(Capped(WORDS, 4), "a b b c") == pytest.approx(dict(wanted))


def test_a_product_of_ones_own_is_explained_as_the_built_in_one():
    assert shares(Times(WORDS + 1, PAIRS + 2), "a b b c") == pytest.approx(
        shares((WORDS + 1) * (PAIRS + 2), "a b b c")
    )


def test_a_value_that_is_undefined_without_features_goes_to_none():
    wanted = np.log(WORDS(["a b"], SUPPORT))[0] @ COEFFICIENTS
    assert shares(Logarithm(WORDS), "a b") == pytest.approx({"(no feature)": wanted})


def test_a_model_counts_its_support_once_and_traces_letters_to_words(monkeypatch):
    kernel = Capped(rk.ngram(n=4).within_words(rk.spelling()), 5)
    model = rk.RationalSVC(kernel, repair="clip").fit(TEXTS, INTENTS)
    built, of = [], InvertedIndex.of
    monkeypatch.setattr(InvertedIndex, "of", lambda *given: built.append(given) or of(*given))
    for _ in range(2):
        (why,) = model.explain(["cards"], "card")
        assert dict(zip(why.names, why.sources(), strict=True))["␣car"] == ["cards"]
    assert len(built) == 1


def imports(path):
    """The modules that a file imports anywhere, and the names that it takes from them."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_other_layer_imports_a_kernels_class():
    classes = {operation.__name__ for operation in OPERATIONS.values()} | {"Grammar", "Elementwise"}
    found = [
        (path.name, name)
        for path in PACKAGE.rglob("*.py")
        if PACKAGE / "kernels" not in path.parents
        for module, name in imports(path)
        if module.startswith("rationalkernels.kernels") and name in classes
    ]
    assert found == []


@pytest.mark.parametrize(
    ("name", "above"), [("base", {"operation"}), ("blockwise", {"base"}), ("pictures", {"base", "operation"})]
)
def test_the_kernels_modules_import_one_way_even_for_types(name, above):
    modules = {module for module, _ in imports(PACKAGE / "kernels" / f"{name}.py")}
    assert not modules & {f"rationalkernels.kernels.{each}" for each in above}
