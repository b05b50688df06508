"""One item at a time: the values of the Gram matrix, and the bits of a batch, on threads and after a fork."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rationalkernels as rk
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.index import InvertedIndex
from rationalkernels.kernels.operations.algebra import Damped
from rationalkernels.learn.defaults import WORDS
from rationalkernels.learn.scorers import BySupport
from tests.learn.samples import INTENTS, TEXTS

NEW = ["my card my card", "zebras and zebus lost a pin", "pin", "lost the new card in zanzibar"]
SLOTS = [[{"my": 0.6, None: 0.4}, {"card": 0.7, "cart": 0.2, None: 0.1}, {"pin": 0.5, "pint": 0.5}]]
KERNELS = [
    "ngram(n=3, min_n=1)",
    "gappy(n=2, decay=0.3).damped(power=0.2).normalized()",
    "(2 * ngram(n=1) + ngram(n=2).normalized()).damped(power=3)",
    "(ngram(n=2) + ngram(n=3).damped()).within_words(spelling()).damped(power=0.2)",
    "ngram(n=3).through(spelling()).normalized()",
    "ngram(n=2).within_words(lexicon('examples/calls/lexicon.txt'))",
    "pattern('my . | lost (the)? .') + pattern('(card)?')",
    "ngram(n=1) + (linear().on('place').damped() + ngram(n=1).on('asked')).normalized()",
]


def with_fields(items, seed):
    place = np.random.default_rng(seed).normal(size=(len(items), 3))
    place[0, 1] = 0
    return rk.corpus(items, fields={"place": place, "asked": [TEXTS[k % 5] for k in range(len(items))]})


def without_the_general_way(monkeypatch):
    monkeypatch.delattr(Kernel, "row_problem")


@pytest.mark.parametrize("expression", KERNELS)
def test_rows_give_the_values_that_openfst_defines(calls, monkeypatch, expression):
    kernel = rk.parse(expression)
    columns = with_fields([*TEXTS[:6], *SLOTS], 0)
    items = with_fields([*NEW, *SLOTS, calls.train[0]], 1)
    wanted = kernel(items, columns, engine="openfst"), kernel.diag(items, engine="openfst")
    index = InvertedIndex.of(kernel, columns)
    without_the_general_way(monkeypatch)
    values, squares = index.values(items)
    assert values == pytest.approx(wanted[0], rel=1e-9, abs=1e-15)
    assert squares == pytest.approx(wanted[1], rel=1e-9)
    for item in range(len(items)):
        alone = index.values(items[item : item + 1])
        assert np.array_equal(alone[0][0], values[item])
        assert alone[1][0] == squares[item]


def test_both_strands_and_more_features_than_the_first_room_holds(monkeypatch):
    kernel = rk.parse('mismatch(5, 2, "ACGT", reverse_complement=True)')
    dna = rk.corpus(["ACGTTGCAAC", "GGGTACCATT", "TTGCAACGGA"], tokens="chars")
    wanted = kernel(dna[2:], dna[:2], engine="pairwise")
    index = InvertedIndex.of(kernel, dna[:2])
    without_the_general_way(monkeypatch)
    assert index.values(dna[2:])[0] == pytest.approx(wanted)


@pytest.mark.parametrize("cost", [-900, -300, 300, 900])
def test_extreme_weights_take_the_general_way(cost):
    lattice = rk.read(f"0 1 my my {cost}\n1 2 card card\n1 2 pin pin 1\n2\n".encode(), weights="raw")
    kernel = rk.ngram(n=2, min_n=1).damped(0.5).normalized()
    wanted = kernel(lattice.reweighted("posterior"), TEXTS)
    assert InvertedIndex.of(kernel, rk.corpus(TEXTS)).values(lattice)[0] == pytest.approx(wanted)


def test_a_cycle_takes_the_general_way_and_a_foreign_symbol_is_refused():
    cyclic = rk.read(b"0 0 my my 1\n0 1 card card\n1\n")
    index = InvertedIndex.of(rk.ngram(n=1), rk.corpus(["my", "card"]))
    assert index.values(cyclic)[0][0] == pytest.approx([1 / (np.e - 1), 1])
    index = InvertedIndex.of(rk.mismatch(2, 1, "AC"), rk.corpus(["ACCA"], tokens="chars"))
    with pytest.raises(rk.RationalKernelsError, match="'G', which is not in the grammar's alphabet"):
        index.values(rk.corpus(["ACG"], tokens="chars"))


def test_a_subclass_that_counts_otherwise_is_not_counted_as_its_parent():
    class Doubled(Damped):
        def counts(self, problem):
            return super().counts(problem).scaled(np.full(len(problem.items), 2.0))

    index = InvertedIndex.of(Doubled(rk.ngram(n=1)), rk.corpus(["a"]))
    assert index.values(rk.corpus(["a a a a"]))[0].tolist() == [[8.0]]


@pytest.mark.parametrize("repeats", [1, 4])
def test_values_beyond_a_float_are_normalized_by_their_logarithms(repeats):
    kernel = (rk.ngram(n=1) ** 400).normalized()
    support = rk.corpus(["a " * repeats])
    scorer = BySupport(kernel, support, np.ones((1, 1)), np.zeros(1))
    assert scorer.scores(rk.corpus(["a " * 30 + "b"]), 1)[0, 0] == pytest.approx((900 / 901) ** 200)


@pytest.fixture(
    scope="module", params=[(WORDS, "auto"), ("ngram(n=2, min_n=1)", "liblinear")], ids=lambda p: p[1]
)
def model(request):
    kernel, solver = request.param
    return rk.RationalSVC(kernel, solver=solver).fit(TEXTS, INTENTS)


def test_an_item_has_the_scores_of_a_batch(model, calls):
    for items in (NEW, calls.train[:40].lattices):
        alone = [model.decision_function([item])[0] for item in items]
        assert np.array_equal(alone, model.decision_function(items))


def test_threads_share_a_model_from_its_first_call(model):
    wanted = model.decision_function(NEW)
    cold = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda text: cold.decision_function([text])[0], NEW * 50))
    assert np.array_equal(found, np.tile(wanted, (50, 1)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_warm_model_works_after_a_fork(model):
    wanted = model.warm().decision_function(NEW * 600)  # So many take threads.
    forks = multiprocessing.get_context("fork")
    results = forks.Queue()
    workers = [
        forks.Process(target=lambda: results.put(model.decision_function(NEW * 600))) for _ in range(2)
    ]
    for worker in workers:
        worker.start()
    for _ in workers:
        assert np.array_equal(results.get(timeout=60), wanted)
    for worker in workers:
        worker.join()
