"""The model file of a classifier or a regression: `save` and `load`, on the container of `support.container`.

The header has the kernel with its compiled transducers, the classes, the symbols, the reading options and the
`layout` of the arrays: `support` for lattices with dual coefficients, or `weights` for sparse feature weights.
Version 2 adds the entries of `_SINCE_VERSION_2`, and the support items' fields, whose arrays are named `fieldN_...`.
Beside many support items with few features it also keeps the features' weights, as `linear_...`.
A model of label sets may have further columns, for the problems of `label_counts`.
Compiled loops trust their indices, so `load` checks every one.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted, from_vectors
from rationalkernels.automata.graphs import Graphs, has_sound_targets, offsets, owners, state_counts
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.reading import options_from
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, SparseRows
from rationalkernels.kernels.operations.fields import fields_in
from rationalkernels.kernels.state import UnknownOperationError, from_state, to_state
from rationalkernels.learn.decisions import PlattScaling
from rationalkernels.learn.inputs import FieldKind
from rationalkernels.learn.prepared import PreparedFile
from rationalkernels.learn.scorers import BySupport, ByWeights, FeatureWeights, Scorer, WeightRows
from rationalkernels.learn.targets import KINDS, LabelSets, Multiclass, Target, label_array
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.files import PathLike
from rationalkernels.support.mapped import Arrays, named

if TYPE_CHECKING:
    from scipy import sparse

KIND = "classifier"
_LEAST_ARCS_FOR_WEIGHTS = 20_000
_MOST_WEIGHTS_PER_ARC = 8
_SINCE_VERSION_2: dict[str, Any] = {
    "target": Multiclass.kind,
    "threshold": 0,
    "fields": {},
    "solver": "",
    "loss": "hinge",
    "has_default_kernel": False,
    "linear": None,
}
"""Entries of the header, with what they are in a file of version 1."""


class FittedModel(NamedTuple):
    """Everything that training produces."""

    scorer: Scorer
    classes: np.ndarray
    C: float
    symbols: Symbols
    reading: dict[str, Any]
    calibration: PlattScaling | None
    search: dict[str, np.ndarray] | None
    # Pickles of release 0.1.0 end here.
    kind: str = Multiclass.kind
    threshold: float = 0.0
    """What was taken off the bias."""
    fields: dict[str, FieldKind] | None = None
    solver: str = ""
    loss: str = "hinge"

    @property
    def target(self) -> Target:
        """What was learned."""
        return KINDS[self.kind](self.classes)

    @property
    def is_regression(self) -> bool:
        """Whether the score is itself the prediction."""
        return KINDS[self.kind].is_regression

    @property
    def solver_name(self) -> str:
        """The solver that was used. Version 1 had one for each layout."""
        return self.solver or ("libsvm" if isinstance(self.scorer, BySupport) else "liblinear")


def save(path: PathLike, parameters: Mapping[str, Any], fitted: FittedModel) -> None:
    """Write a model, given its estimator's parameters and what it has learned."""
    scorer = fitted.scorer
    kernel = to_state(scorer.kernel)
    layout, arrays = (
        _support_state(scorer) if isinstance(scorer, BySupport) else _weights_state(scorer.linear)
    )
    apart = ("kernel", "class_weight", "n_jobs")
    settings = {name: _setting(value) for name, value in parameters.items() if name not in apart}
    class_weight = parameters.get("class_weight")
    if isinstance(class_weight, Mapping):
        class_weight = [[_plain(label), float(weight)] for label, weight in class_weight.items()]
    content = {
        "parameters": settings,
        "class_weight": class_weight,
        "kernel": kernel,
        "classes": [_plain(label) for label in fitted.classes.tolist()],
        "C": fitted.C,
        "symbols": fitted.symbols.names,
        "numbered": fitted.symbols.numbered,
        "reading": reading_state(fitted.reading),
        "calibration": fitted.calibration,
        "search": fitted.search and {name: column.tolist() for name, column in fitted.search.items()},
        "target": fitted.kind,
        "threshold": fitted.threshold,
        "fields": fields_state(fitted.fields or {}),
        "solver": fitted.solver_name,
        "loss": fitted.loss,
        "has_default_kernel": parameters["kernel"] is None and bool(fitted.solver),
        **layout,
    }
    container.save(path, KIND, content, arrays | {"bias": scorer.bias})


def load(path: PathLike) -> tuple[dict[str, Any], FittedModel]:
    """Read a model: its estimator's parameters, and what it has learned."""
    prepared = PreparedFile(path, KIND)
    with suppress(Exception):  # Whatever is wrong with a prepared file, the model's own decides.
        if stored := prepared.model():
            return _restored(*stored, prepared)
    prepared.forget()
    with container.opened(path, KIND) as (content, arrays):
        try:
            return _restored(content, arrays, prepared)
        except UnknownOperationError as error:
            raise InputError(f"{path}: {error}") from None
        except (RationalKernelsError, AttributeError) as error:  # These mean that the file is damaged.
            raise ValueError(str(error)) from error


def looks_like_model(path: PathLike) -> bool:
    """Whether the path is a file that begins as a model does. Other ZIP archives, such as .npz, hold items."""
    return os.path.isfile(path) and container.begins_as_model(path)


def _restored(
    content: dict[str, Any], arrays: Arrays, prepared: PreparedFile
) -> tuple[dict[str, Any], FittedModel]:
    content = _SINCE_VERSION_2 | content
    kernel = from_state(content["kernel"])
    classes = label_array(map(_label, content["classes"]))
    symbols = Symbols(map(str, content["symbols"]), bool(content["numbered"]))
    target = KINDS[content["target"]](classes)
    _require(len(classes) > (type(target) is Multiclass) and len(symbols) > 0, "classes")
    count_problems = max(0, arrays["bias"].size - target.problems) if isinstance(target, LabelSets) else 0
    bias = _floats(arrays["bias"], target.problems + count_problems)
    fields = fields_from(content["fields"], kernel)
    scorer: Scorer
    if content["layout"] == "support":
        support = items_from(content, arrays, symbols, fields)
        scorer = BySupport(kernel, support, _dense(arrays, len(support), len(bias)), bias)
        scorer.prepared = prepared
        if content["linear"]:
            scorer.weights = ByWeights.of_rows(
                kernel, _linear(content["linear"], named(arrays, "linear_"), len(bias)), bias
            )
    else:
        _require(content["layout"] == "weights", "layout")
        scorer = ByWeights.of_rows(kernel, _linear(content, arrays, len(bias)), bias)
    reading = reading_from(content["reading"])
    _require("tokens" in reading, "reading options")
    search = content["search"]
    fitted = FittedModel(
        scorer=scorer,
        classes=classes,
        C=float(content["C"]),
        symbols=symbols,
        reading=reading,
        calibration=content["calibration"] and PlattScaling(*map(float, content["calibration"])),
        search=search and {name: np.array(column, float) for name, column in search.items()},
        kind=target.kind,
        threshold=float(content["threshold"]),
        fields=fields,
        solver=str(content["solver"]),
        loss=str(content["loss"]),
    )

    parameters = dict(content["parameters"])
    weights = content["class_weight"]
    parameters["class_weight"] = {_label(k): v for k, v in weights} if isinstance(weights, list) else weights
    parameters["kernel"] = (
        None if content["has_default_kernel"] else _as_given(kernel, parameters["normalize"])
    )
    return parameters, fitted


def _setting(value: Any) -> Any:
    """An estimator's parameter as a JSON value. The only list is that of C."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(float, value))
    return value.item() if isinstance(value, np.generic) else value


def reading_state(reading: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no integer keys, so a symbol table becomes a list of pairs."""
    table = reading.get("symbols")
    state = {**reading, **({"symbols": list(table.items())} if table else {})}
    if "domain" in reading:
        from rationalkernels.formats.domains import stored_domain

        state["domain"] = stored_domain(reading["domain"])
    return state


def reading_from(state: Mapping[str, Any]) -> dict[str, Any]:
    """The reading that `reading_state` described, checked."""
    reading = dict(state)
    if "symbols" in reading:
        reading["symbols"] = dict(reading["symbols"])
    if "domain" in reading:
        from rationalkernels.formats.domains import restored_domain

        reading["domain"] = restored_domain(reading["domain"])
    _require("domain_values" not in reading, "reading options")
    options_from(**reading)
    return reading


def fields_state(kinds: Mapping[str, FieldKind]) -> dict[str, Any]:
    """What is remembered of each field, as JSON values."""
    return {
        name: kind._replace(reading=reading_state(kind.reading))._asdict() for name, kind in kinds.items()
    }


def fields_from(state: Mapping[str, Any], kernel: Kernel) -> dict[str, FieldKind]:
    """The fields that `fields_state` described, which must be those of the kernel."""
    _require(state.keys() == set(fields_in(kernel)), "fields")
    return {
        name: FieldKind(kind["width"], reading_from(kind["reading"]), tuple(map(str, kind["columns"])))
        for name, kind in state.items()
    }


def _as_given(kernel: Kernel, normalize: bool) -> Kernel:
    """A copy of the kernel without the normalization that training added."""
    return from_state(to_state(kernel.unnormalized if normalize else kernel))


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


def _indices(array: np.ndarray, length: int, limit: int) -> np.ndarray:
    _require(
        array.dtype.kind == "u"
        and array.shape == (length,)
        and (not length or array.max() < min(limit, 2**31)),
        "indices",
    )
    return array.astype(np.int32)


def _floats(array: np.ndarray, length: int) -> np.ndarray:
    _require(array.shape == (length,) and np.isfinite(array).all(), "weights")
    return array.astype(float, copy=False)


def _sparse_state(matrix: "sparse.csr_matrix", precision: type) -> Arrays:
    sizes = _narrow(np.diff(matrix.indptr))
    columns = _narrow(matrix.indices)
    return {"row_sizes": sizes, "problems": columns, "coefficients": matrix.data.astype(precision)}


def _sparse(arrays: Arrays, rows: int, columns: int) -> SparseRows:
    first = offsets(_indices(arrays["row_sizes"], rows, columns + 1))
    return SparseRows(
        first, _indices(arrays["problems"], first[-1], columns), _floats(arrays["coefficients"], first[-1])
    )


def _dense(arrays: Arrays, rows: int, columns: int) -> np.ndarray:
    first, column, value = _sparse(arrays, rows, columns)
    matrix = np.zeros((rows, columns))
    matrix[owners(first), column] = value
    return matrix


def _support_state(scorer: BySupport) -> tuple[dict[str, Any], Arrays]:
    from scipy import sparse

    content, arrays = items_state(scorer.support)
    arrays |= _sparse_state(sparse.csr_matrix(scorer.coefficients), np.float64)
    header = None
    if (linear := _weights_worth_keeping(scorer)) is not None:
        header, own = _weights_state(linear)
        arrays |= {f"linear_{part}": array for part, array in own.items()}
    return {"layout": "support", **content, "linear": header}, arrays


def items_state(items: Corpus) -> tuple[dict[str, Any], Arrays]:
    """The items and their fields, as entries of a header and arrays. The items' own symbols are left to the caller."""
    arrays = _graphs_state(items.graphs)
    tables = {}
    for number, (name, field) in enumerate(sorted(items.fields.items())):
        if field.vectors is None:
            field = compacted(field)
            tables[name] = {"names": field.symbols.names, "numbered": field.symbols.numbered}
            own = _graphs_state(field.graphs)
        else:
            single = field.vectors.astype(np.float32)  # As most encoders give them.
            own = {"vectors": single if np.array_equal(single, field.vectors) else field.vectors}
        arrays |= {f"field{number}_{part}": array for part, array in own.items()}
    return {"keys": items.keys, "field_symbols": tables}, arrays


def _weights_worth_keeping(scorer: BySupport) -> FeatureWeights | None:
    """A single score's weights, if they take little more room than the support items that they spare counting."""
    arcs = len(scorer.support.graphs.label)
    if len(scorer.bias) > 1 or arcs < _LEAST_ARCS_FOR_WEIGHTS or (linear := scorer.linear) is None:
        return None
    used = np.diff(linear.basis.indptr) > 0
    if used.sum() > _MOST_WEIGHTS_PER_ARC * arcs:
        return None
    return FeatureWeights(linear.names[used], linear.basis[used], linear.coefficients)


def items_from(
    content: dict[str, Any], arrays: Arrays, symbols: Symbols, kinds: Mapping[str, FieldKind]
) -> Corpus:
    """The items that `items_state` described. Raises ValueError if an index is out of range."""
    keys = tuple(map(str, content["keys"]))
    fields = {}
    for number, (name, kind) in enumerate(sorted(kinds.items())):
        own = named(arrays, f"field{number}_")
        if kind.width is None:
            stored = content["field_symbols"][name]
            table = Symbols(map(str, stored["names"]), bool(stored["numbered"]))
            fields[name] = replace(_corpus(keys, own, table), options=kind.reading)
        else:
            _require(own["vectors"].shape == (len(keys), kind.width), "vectors")
            fields[name] = from_vectors(keys, own["vectors"])
    return replace(_corpus(keys, arrays, symbols), fields=fields)


def _corpus(keys: tuple[str, ...], arrays: Arrays, symbols: Symbols) -> Corpus:
    graphs = _graphs(arrays, len(symbols))
    _require(len(keys) == len(graphs.cyclic) and len(symbols) > 0, "keys")
    return Corpus(keys, graphs, symbols)


def _graphs_state(graphs: Graphs) -> Arrays:
    return {
        "states": _narrow(state_counts(graphs)),
        "arcs": _narrow(np.diff(graphs.first_arc)),
        "label": _narrow(graphs.label),
        "target": _narrow(graphs.target),
        "cost": graphs.cost if graphs.cost.any() else graphs.cost[:0],  # Strings have none.
        "is_final": graphs.final < np.inf,
        "final": graphs.final[graphs.final < np.inf],
        "cyclic": graphs.cyclic,
    }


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
    target = _indices(arrays["target"], len(label), len(final))
    graphs = Graphs(first_state, first_arc, label, target, cost, final, cyclic)
    _require(has_sound_targets(graphs), "lattices")
    return graphs


def _weights_state(linear: FeatureWeights | None) -> tuple[dict[str, Any], Arrays]:
    assert linear is not None
    names, basis, coefficients = linear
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


def _linear(content: dict[str, Any], arrays: Arrays, problems: int) -> WeightRows:
    names = FeatureNames.from_state(content["feature_symbols"], named(arrays, "names_"))
    coefficients = _sparse(arrays, arrays["row_sizes"].size, problems)
    width = len(coefficients.first) - 1
    is_part = arrays["is_part"].astype(bool)
    column = _indices(np.cumsum(arrays["column"]).astype(np.uint64), len(names), width)
    share = np.ones(len(names))
    share[is_part] = _floats(arrays["share"], is_part.sum())
    return names, _unsigned(SparseRows(np.arange(len(names) + 1), column, share)), _unsigned(coefficients)


def _unsigned(rows: SparseRows) -> SparseRows:
    """With the types that `SparseRows.of` gives, so that one compiled loop serves both."""
    first = rows.first.astype(np.uint32 if rows.first[-1] < 2**31 else np.uint64)
    return SparseRows(first, rows.column.view(np.uint32), rows.value)
