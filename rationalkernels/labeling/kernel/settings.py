"""Checks the arguments that define a kernel.

`KernelSettings` holds them. `window_weights` resolves the window of k_x, and `label_matrix` resolves k_y.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.structures import STRUCTURES, only_words
from rationalkernels.labeling.tags import parse_tags, tag_similarity
from rationalkernels.support.errors import RationalKernelsError, require_choice

WORD_WINDOW = (0.15, 0.25, 0.4, 0.7, 1.0, 0.45, 0.22, 0.12, 0.08)
"""The default weights, chosen on esp.testa. The words before a name say more about it than those after."""
VECTOR_WINDOW = (0.3, 1.0, 0.2)
"""The default weights for vectors. It is narrow, since a vector often describes the context already."""


def require_number(name: str, value: Any, least: float, most: float = math.inf, whole: bool = False) -> None:
    """Raise an error about the argument `name` unless `value` is a finite number from `least` to `most`."""
    is_number: bool = isinstance(value, Integral if whole else Real)
    if not (is_number and least <= value <= most and value < math.inf):
        bounds = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
        noun = "whole number" if whole else "number"
        raise RationalKernelsError(f"{name} cannot be {value!r}. Give a {noun} {bounds}.")


@dataclass(frozen=True)
class KernelSettings:
    """What defines a kernel, apart from k_y. `MarginalizedKernel` describes each field."""

    structure: str
    c: float
    decay: float
    max_length: int | None
    degree: int
    window: tuple[float, ...]
    """The weight of each offset."""
    normalize: bool | str
    token_kernel: Callable[[Any, Any], float] | None = None
    vector_window: tuple[float, ...] = (1.0,)
    """The weight of each offset for the tokens' vectors."""
    constant: float = 1.0
    """What k_x adds to the inner product before the power is taken."""
    single_precision: bool = False
    """Whether cosines may be computed and kept in float32."""

    def __post_init__(self) -> None:
        require_choice("structure", self.structure, STRUCTURES)
        require_number("c", self.c, 1e-6, 1e6)
        require_number("constant", self.constant, 1)
        require_number("decay", self.decay, 0, 1)
        require_number("degree", self.degree, 1, 16, whole=True)
        if self.normalize not in (True, False, "tokens"):
            raise RationalKernelsError(
                f"normalize cannot be {self.normalize!r}. Give True, False or 'tokens'."
            )
        if self.token_kernel is not None and not callable(self.token_kernel):
            raise RationalKernelsError("token_kernel must be a function of two tokens, or None.")
        if self.max_length is not None:
            require_number("max_length", self.max_length, 1, whole=True)
            if self.structure == "tree" and self.max_length > 2:
                raise RationalKernelsError(
                    "a tree's features can be bounded at 1 or 2 nodes only. Leave max_length out, "
                    "or use the structure 'dag' for paths of any bounded length."
                )

    @classmethod
    def of(cls, owner: Any, structures: Sequence[Structure], **others: Any) -> "KernelSettings":
        """The settings in `others` or else in `owner`'s attributes, with the windows chosen for these structures."""
        values = {
            field.name: getattr(owner, field.name) for field in fields(cls) if hasattr(owner, field.name)
        }
        values.update(others, window=window_weights(owner.window, structures))
        vector_window = values.get("vector_window", "auto")
        if not is_auto(vector_window):
            values["vector_window"] = window_weights(vector_window, structures, "vector_window")
        else:
            values["vector_window"] = VECTOR_WINDOW if is_auto(owner.window) else values["window"]
        return cls(**values)

    @property
    def cosine(self) -> bool:
        """Whether the whole kernel is normalized, and not only k_x."""
        return bool(self.normalize) and self.normalize != "tokens"


def is_auto(value: Any) -> bool:
    """Whether a parameter, which may be an array, is "auto"."""
    return isinstance(value, str) and value == "auto"


def window_weights(window: Any, structures: Sequence[Structure], name: str = "window") -> tuple[float, ...]:
    """The weight of each offset, from a radius, from the weights themselves, or from "auto"."""
    if isinstance(window, str):
        require_choice(name, window, ["auto"])
        # Users' dictionaries describe the neighbours themselves, as they do for sklearn-crfsuite.
        return WORD_WINDOW if only_words(structures) else (1.0,)
    if not isinstance(window, Iterable):
        require_number(name, window, 0, 100, whole=True)
        return (1.0,) * (2 * window + 1)
    weights = list(window)
    if len(weights) % 2 == 0:
        raise RationalKernelsError(
            f"{name} needs an odd number of weights, with the token's own in the middle."
        )
    for weight in weights:
        require_number("a weight of the window", weight, 0)
    return tuple(map(float, weights))


def label_matrix(label_kernel: Any, labels: Sequence[Any]) -> np.ndarray:
    """k_y as a checked matrix over `labels`, from "identity", "auto", a function of two labels, or a matrix."""
    if isinstance(label_kernel, str):
        require_choice("label_kernel", label_kernel, ["auto", "identity"])
        tags = parse_tags(labels)
        if label_kernel == "identity" or tags is None:
            return np.eye(len(labels))
        label_kernel = tag_similarity(tags)
    if callable(label_kernel):
        label_kernel = [[label_kernel(a, b) for b in labels] for a in labels]
    try:
        matrix = np.array(label_kernel, dtype=float)
    except (TypeError, ValueError):
        raise RationalKernelsError(
            "label_kernel does not give a matrix of numbers. "
            "Give 'identity', a function of two labels, or a matrix."
        ) from None
    if matrix.shape != (len(labels), len(labels)):
        raise RationalKernelsError(
            f"label_kernel has the shape {matrix.shape}. Give a row and a column for each of the "
            f"{len(labels)} labels, in sorted order."
        )
    symmetric = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T)
    if not symmetric or matrix.diagonal().min() <= 0 or np.linalg.eigvalsh(matrix)[0] < -1e-9 * matrix.max():
        raise RationalKernelsError(
            "label_kernel must be symmetric and positive semidefinite, with a positive diagonal."
        )
    return matrix
