"""A user's subclass of Kernel, the registration of operations, and the declared signatures."""

import ast
import inspect
import pickle
import subprocess
import sys
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

import rationalkernels as rk
from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.kernels.base import OPERATIONS
from rationalkernels.kernels.catalog import GrammarOptions
from rationalkernels.kernels.grammar import SHARED_OPTIONS
from rationalkernels.kernels.operation import Operation, method_names
from rationalkernels.kernels.operations.algebra import Damped
from rationalkernels.kernels.state import identity, to_state
from rationalkernels.support import container
from tests.kernels.custom import Doubled, Length, Overlap
from tests.learn.samples import INTENTS, TEXTS

SIZES = np.array([len(text.split()) for text in TEXTS])
LENGTH = 0.5 ** np.abs(SIZES[:, None] - SIZES)


def test_values_worked_by_hand():
    assert Overlap()(["a a b", "a"]).tolist() == [[3, 2], [1, 1]]
    assert_allclose(Overlap().normalized()(["a a b"], ["a"]), [[2 / 3**0.5]])
    assert Doubled(rk.ngram(n=1)).set_params(n=2)(["a b c"]).tolist() == [[4]]


def test_a_matrix_of_many_blocks(tmp_path):
    wanted = np.tile(LENGTH, (25, 25))
    assert_allclose(Length()(TEXTS * 25, jobs=2), wanted)
    rk.write_gram(Length(), TEXTS * 25, TEXTS * 24, path=tmp_path / "K.npy")
    assert_allclose(np.load(tmp_path / "K.npy"), wanted[:, : 24 * len(TEXTS)])


def test_learning_matches_scikit_learn_on_the_matrix(tmp_path):
    y = [label == "card" for label in INTENTS]
    wanted = SVC(kernel="precomputed", C=2).fit(LENGTH, y).decision_function(LENGTH)
    model = pickle.loads(pickle.dumps(rk.RationalSVC(Length()).fit(TEXTS, y)))
    assert_allclose(model.decision_function(TEXTS), wanted, atol=1e-9)
    assert_allclose(rk.KernelTransformer(Length()).fit(TEXTS).transform(TEXTS[:2]), LENGTH[:2])
    with pytest.raises(
        rk.RationalKernelsError, match="Length is a Python class, and a model file holds no code"
    ):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_a_search_tells_the_parameters_apart():
    model = rk.RationalSVC(Length() * rk.ngram(n=1))
    search = GridSearchCV(model, {"kernel__k1__decay": [0.0, 1.0]}, cv=2).fit(TEXTS, INTENTS)
    first, second = search.cv_results_["mean_test_score"]
    plain = GridSearchCV(rk.RationalSVC(rk.ngram(n=1)), {}, cv=2).fit(TEXTS, INTENTS)
    assert first != second == plain.best_score_


def test_the_identity_follows_the_class_and_its_parameters():
    assert identity(Length(0.5)) == identity(Length())
    kernels = [Length(), Length(0.6), Overlap(), Doubled(Length()), Doubled(Length(0.6)), 2 * Length()]
    assert len({str(identity(kernel)) for kernel in kernels}) == len(kernels)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ([1, 2], r"returned the shape \(2,\). Return the shape \(2, 2\)"),
        (None, "returned None. Return an array"),
        ([[1], [1, 2]], "Return an array"),
        ([[1, np.nan], [1, 1]], "NaN for item '0' with item '1'"),
    ],
)
def test_a_wrong_result_is_refused(result, message):
    class Broken(rk.Kernel):
        def compute(self, X, Y):
            return result

    with pytest.raises(rk.RationalKernelsError, match=f"Broken.compute .*{message}"):
        Broken()(["a", "b"])


def test_an_incomplete_subclass_is_told_what_it_lacks():
    class Forgetful(rk.Kernel):
        def __init__(self, width=1):
            pass

    with pytest.raises(rk.RationalKernelsError, match=r"must store width as self\.width"):
        Forgetful()(["a"])
    with pytest.raises(NotImplementedError, match="must define compute"):
        rk.Kernel()(["a"])


@pytest.mark.parametrize("taken", ["damped", "diag"])
def test_an_operation_cannot_take_a_name_in_use(taken):
    with pytest.raises(TypeError, match="in use"):
        type("Other", (Operation,), {"name": taken})


def test_a_subclass_of_an_operation_is_not_saved_as_its_parent():
    class Mine(Damped):
        pass

    with pytest.raises(rk.RationalKernelsError, match="Mine is a Python class"):
        to_state(Mine(rk.ngram(n=1)))


def test_a_model_with_an_unknown_operation_names_it(tmp_path):
    rk.RationalSVC("ngram(n=1)").fit(TEXTS, INTENTS).save(tmp_path / "model")
    with container.opened(tmp_path / "model", "classifier") as (content, arrays):
        content["kernel"]["operation"] = "future"
    container.save(tmp_path / "model", "classifier", content, arrays)
    with pytest.raises(
        rk.RationalKernelsError, match="model: its kernel uses the unknown operation 'future'"
    ):
        rk.RationalSVC.load(tmp_path / "model")


NEW_OPERATION = """
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operation import Operation

class Tagged(Operation):
    name = "tagged"

    def __init__(self, kernel: Kernel, tag: str):
        self.kernel = kernel
        self.tag = tag
"""


def test_a_new_file_among_the_operations_is_enough(tmp_path):
    (tmp_path / "tagged.py").write_text(NEW_OPERATION)
    code = (
        "import sys, rationalkernels as rk; from rationalkernels.kernels import operations, state;"
        "operations.__path__.append(sys.argv[1]); operations.load_all();"
        "print(state.from_state(state.to_state(rk.parse('ngram(1).tagged(\"context\")'))))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    assert printed == 'ngram(n=1).tagged(tag="context")\n'


def test_each_operation_is_declared_with_its_signature():
    (block,) = [
        node for node in ast.parse(inspect.getsource(rk.Kernel)).body[0].body if isinstance(node, ast.If)
    ]
    declared = {"Kernel": rk.Kernel, "Any": Any}
    exec(ast.unparse(block.body), declared)
    names = [name for name in method_names() if OPERATIONS[name].__module__.startswith("rationalkernels.")]
    assert sorted(node.name for node in block.body) == sorted(names)
    for name in names:
        method = getattr(rk.Kernel, name)
        wanted = list(inspect.signature(method).parameters.values())
        assert list(inspect.signature(declared[name], eval_str=True).parameters.values())[1:] == wanted[1:]
        assert "Examples" in method.__doc__


@pytest.mark.parametrize(
    "name", [name for name, path in builtins().items() if Script(path).kind != "each_word"]
)
def test_a_built_in_function_has_the_signature_of_its_grammar(name):
    *own, options = inspect.signature(getattr(rk, name)).parameters.values()
    assert own == list(Script(builtins()[name]).signature.parameters.values())
    assert options.kind is options.VAR_KEYWORD
    assert GrammarOptions.__annotations__.keys() == SHARED_OPTIONS.keys()
