"""A classifier's model file: `save` and `load`, on the container of `support.container`.

The header has the kernel with its compiled transducers, the classes, the symbols, the reading options and the
`layout` of the arrays: `support` for lattices with dual coefficients, or `weights` for sparse feature weights.
Compiled loops trust their indices, so `load` checks every one.
"""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import Graphs, arc_counts, arc_ends, offsets, state_counts
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.reading import options_from
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames
from rationalkernels.kernels.operations.geometry import Normalized
from rationalkernels.kernels.state import UnknownOperationError, from_state, to_state
from rationalkernels.learn.decisions import Calibration
from rationalkernels.learn.inputs import label_array
from rationalkernels.learn.scorers import BySupport, ByWeights, Linear, Scorer
from rationalkernels.learn.solvers import positives
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.files import PathLike

KIND = "classifier"
Arrays = dict[str, np.ndarray]
_SETTINGS = {"normalize": bool, "probability": bool, "cv": int, "solver": str, "tokens": str}


class Fitted(NamedTuple):
    """Everything that training produces."""

    scorer: Scorer
    classes: np.ndarray
    C: float
    symbols: Symbols
    reading: dict[str, Any]
    calibration: Calibration | None
    search: dict[str, np.ndarray] | None


def save(path: PathLike, parameters: Mapping[str, Any], fitted: Fitted) -> None:
    """Write a classifier, given its estimator's parameters and what it has learned."""
    scorer = fitted.scorer
    kernel = to_state(scorer.kernel)
    layout, arrays = _support_state(scorer) if isinstance(scorer, BySupport) else _weights_state(scorer)
    settings = {name: kind(parameters[name]) for name, kind in _SETTINGS.items()}
    settings["repair"] = parameters["repair"]
    C = parameters["C"]
    settings["C"] = list(map(float, C)) if isinstance(C, Iterable) else float(C)
    class_weight = parameters["class_weight"]
    if isinstance(class_weight, Mapping):
        class_weight = [[_plain(label), float(weight)] for label, weight in class_weight.items()]
    table = fitted.reading.get("symbols")
    content = {
        "parameters": settings,
        "class_weight": class_weight,
        "kernel": kernel,
        "classes": [_plain(label) for label in fitted.classes.tolist()],
        "C": fitted.C,
        "symbols": fitted.symbols.names,
        "numbered": fitted.symbols.numbered,
        "reading": fitted.reading | ({"symbols": list(table.items())} if table else {}),
        "calibration": fitted.calibration,
        "search": fitted.search and {name: column.tolist() for name, column in fitted.search.items()},
        **layout,
    }
    container.save(path, KIND, content, arrays | {"bias": scorer.bias})


def load(path: PathLike) -> tuple[dict[str, Any], Fitted]:
    """Read a classifier: its estimator's parameters, and what it has learned."""
    with container.opened(path, KIND) as (content, arrays):
        try:
            return _restored(content, arrays)
        except UnknownOperationError as error:
            raise InputError(f"{path}: {error}") from None
        except (RationalKernelsError, AttributeError) as error:  # These mean that the file is damaged.
            raise ValueError(str(error)) from error


def looks_like_model(path: PathLike) -> bool:
    """Whether the path is a ZIP archive, as a model is and a file of items is not."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def _restored(content: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Fitted]:
    kernel = from_state(content["kernel"])
    classes = label_array(map(_label, content["classes"]))
    symbols = Symbols(map(str, content["symbols"]), bool(content["numbered"]))
    bias = _floats(arrays["bias"], len(positives(len(classes))))
    _require(len(classes) > 1 and len(symbols) > 0, "classes")
    scorer: Scorer
    if content["layout"] == "support":
        support = Corpus(tuple(map(str, content["keys"])), _graphs(arrays, len(symbols)), symbols)
        _require(len(support) == len(support.graphs.cyclic), "keys")
        scorer = BySupport(kernel, support, _sparse(arrays, len(support), len(bias)).toarray(), bias)
    else:
        _require(content["layout"] == "weights", "layout")
        scorer = ByWeights(kernel, _linear(content, arrays, len(bias)), bias)
    reading = dict(content["reading"])
    if "symbols" in reading:
        reading["symbols"] = dict(reading["symbols"])
    _require(options_from(**reading).tokens is not None, "reading options")
    calibration = content["calibration"] and Calibration(*map(float, content["calibration"]))
    search = content["search"] and {
        name: np.array(column, float) for name, column in content["search"].items()
    }

    parameters = {name: content["parameters"][name] for name in (*_SETTINGS, "repair", "C")}
    weights = content["class_weight"]
    parameters["class_weight"] = {_label(k): v for k, v in weights} if isinstance(weights, list) else weights
    parameters["kernel"] = _as_given(kernel, parameters["normalize"])
    return parameters, Fitted(scorer, classes, float(content["C"]), symbols, reading, calibration, search)


def _as_given(kernel: Kernel, normalize: bool) -> Kernel:
    """A copy of the kernel without the normalization that training added."""
    return from_state(to_state(kernel.kernel if normalize and isinstance(kernel, Normalized) else kernel))


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    if not isinstance(label, str | int | float):
        raise RationalKernelsError(
            f"a model file cannot hold the label {label!r}. Use strings, numbers or tuples of them."
        )
    return label


def _label(value: Any) -> Any:
    return tuple(map(_label, value)) if isinstance(value, list) else value


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"invalid {what}")


def _narrow(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))


def _indices(array: np.ndarray, length: int, limit: Any) -> np.ndarray:
    _require(array.dtype.kind == "u" and array.shape == (length,) and (array < limit).all(), "indices")
    return array.astype(np.int32)


def _floats(array: np.ndarray, length: int) -> np.ndarray:
    _require(array.shape == (length,) and np.isfinite(array).all(), "weights")
    return array.astype(float, copy=False)


def _sparse_state(matrix: sparse.csr_matrix, precision: type) -> Arrays:
    sizes = _narrow(np.diff(matrix.indptr))
    columns = _narrow(matrix.indices)
    return {"row_sizes": sizes, "problems": columns, "coefficients": matrix.data.astype(precision)}


def _sparse(arrays: Arrays, rows: int, columns: int) -> sparse.csr_matrix:
    first = offsets(_indices(arrays["row_sizes"], rows, columns + 1))
    entries = _floats(arrays["coefficients"], first[-1]), _indices(arrays["problems"], first[-1], columns)
    return sparse.csr_matrix((*entries, first), (rows, columns))


def _support_state(scorer: BySupport) -> tuple[dict[str, Any], Arrays]:
    graphs = scorer.support.graphs
    arrays = {
        "states": _narrow(state_counts(graphs)),
        "arcs": _narrow(np.diff(graphs.first_arc)),
        "label": _narrow(graphs.label),
        "target": _narrow(graphs.target),
        "cost": graphs.cost if graphs.cost.any() else graphs.cost[:0],  # Strings have none.
        "is_final": graphs.final < np.inf,
        "final": graphs.final[graphs.final < np.inf],
        "cyclic": graphs.cyclic,
    }
    coefficients = _sparse_state(sparse.csr_matrix(scorer.coefficients), np.float64)
    return {"layout": "support", "keys": scorer.support.keys}, arrays | coefficients


def _graphs(arrays: Arrays, symbols: int) -> Graphs:
    cyclic = arrays["cyclic"].astype(bool).ravel()
    is_final = arrays["is_final"].astype(bool).ravel()
    first_state = offsets(_indices(arrays["states"], len(cyclic), len(is_final) + 1))
    first_arc = offsets(_indices(arrays["arcs"], first_state[-1], arrays["label"].size + 1))
    _require(len(is_final) == first_state[-1], "lattices")
    label = _indices(arrays["label"], first_arc[-1], symbols)
    cost = _floats(arrays["cost"], len(label)) if arrays["cost"].size else np.zeros(len(label))
    final = np.full(len(is_final), np.inf)
    final[is_final] = _floats(arrays["final"], is_final.sum())
    graphs = Graphs(first_state, first_arc, label, label, cost, final, cyclic)
    sizes = arc_counts(graphs)
    graphs = graphs._replace(
        target=_indices(arrays["target"], len(label), np.repeat(state_counts(graphs), sizes))
    )
    source, target = arc_ends(graphs)
    _require(((source < target) | np.repeat(cyclic, sizes)).all(), "lattices")
    return graphs


def _weights_state(scorer: Scorer) -> tuple[dict[str, Any], Arrays]:
    assert scorer.linear is not None
    names, basis, coefficients = scorer.linear
    symbols, tries = names.to_state()
    is_part = basis.data != 1
    arrays = {
        "column": np.diff(basis.indices, prepend=0).astype(np.int32),
        "is_part": is_part,
        "share": basis.data[is_part],
    }
    arrays |= _sparse_state(coefficients, np.float32)
    arrays |= {f"names_{name}": part for name, part in tries.items()}
    return {"layout": "weights", "feature_symbols": symbols}, arrays


def _linear(content: dict[str, Any], arrays: Arrays, problems: int) -> Linear:
    tries = {name.removeprefix("names_"): part for name, part in arrays.items() if name.startswith("names_")}
    names = FeatureNames.from_state(content["feature_symbols"], tries)
    coefficients = _sparse(arrays, arrays["row_sizes"].size, problems)
    width = coefficients.shape[0]
    is_part = arrays["is_part"].astype(bool)
    column = _indices(np.cumsum(arrays["column"]).astype(np.uint64), len(names), width)
    share = np.ones(len(names))
    share[is_part] = _floats(arrays["share"], is_part.sum())
    basis = sparse.csr_matrix((share, column, np.arange(len(names) + 1)), (len(names), width))
    return Linear(names, basis, coefficients)
