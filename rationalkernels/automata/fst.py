"""Conversion between `pynini.Fst` and `FstArrays`: `to_arrays`, `from_arrays` and `to_bytes`.

It goes through the bytes of a VectorFst, because walking the arcs from Python is ten times slower, and
`float(weight)` keeps only nine digits.
"""

import struct
import sys
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets, owners
from rationalkernels.support.packages import require_pynini

if TYPE_CHECKING:
    import pynini

WEIGHT_TYPES = {"standard": "<f4", "log": "<f4", "log64": "<f8"}
_MAGIC = 2125659606
_VECTOR_VERSION = 2
_EXPANDED_AND_MUTABLE = 3


class FstArrays(NamedTuple):
    """One transducer: a column for each field of its arcs, and a final cost for each state."""

    start: int  # −1 where there is none
    source: np.ndarray
    ilabel: np.ndarray
    olabel: np.ndarray
    cost: np.ndarray
    target: np.ndarray
    final: np.ndarray


def is_fst(value: object) -> bool:
    """Return whether this is an FST of pynini or pywrapfst. Nobody can have made one without importing them."""
    pywrapfst = sys.modules.get("_pywrapfst")
    return pywrapfst is not None and isinstance(value, pywrapfst.Fst)


def _layout(arc_type: str, degree: np.ndarray) -> tuple[np.dtype, np.dtype, np.ndarray]:
    """Return the record types of a state and of an arc, and a mask of the body's 4-byte words that hold states."""
    weight = WEIGHT_TYPES[arc_type]
    state = np.dtype([("final", weight), ("degree", "<i8")])
    arc = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", weight), ("target", "<i4")])
    first = offsets(state.itemsize // 4 + degree * (arc.itemsize // 4))
    in_state = np.zeros(first[-1], bool)
    in_state[first[:-1, None] + np.arange(state.itemsize // 4)] = True
    return state, arc, in_state


def to_arrays(fst: "pynini.Fst") -> FstArrays:
    """Return the arcs and final costs of a VectorFst, whose arc type must be one of `WEIGHT_TYPES`."""
    degree = np.fromiter(map(fst.num_arcs, range(fst.num_states())), np.int64, fst.num_states())
    state, arc, in_state = _layout(fst.arc_type(), degree)
    data = fst.write_to_string()
    body = np.frombuffer(data, "<u4", offset=len(data) - 4 * len(in_state))
    arcs = body[~in_state].view(arc)
    final = body[in_state].view(state)["final"].astype(float)
    source = owners(offsets(degree))
    cost = arcs["cost"].astype(float)
    return FstArrays(fst.start(), source, arcs["ilabel"], arcs["olabel"], cost, arcs["target"], final)


def to_bytes(arrays: FstArrays, arc_type: str = "log64") -> bytes:
    """Return the binary form of a VectorFst with no symbol table. The arcs of a state keep their order."""
    states = len(arrays.final)
    degree = np.bincount(arrays.source, minlength=states)
    state, arc, in_state = _layout(arc_type, degree)
    state_records = np.empty(states, state)
    state_records["final"] = arrays.final
    state_records["degree"] = degree
    arc_records = np.empty(len(arrays.source), arc)
    order = np.argsort(arrays.source, kind="stable")
    for field in ("ilabel", "olabel", "cost", "target"):
        arc_records[field] = getattr(arrays, field)[order]
    body = np.empty(len(in_state), "<u4")
    body[in_state] = state_records.view("<u4")
    body[~in_state] = arc_records.view("<u4")
    types = b"".join(struct.pack("<i", len(name)) + name.encode() for name in ("vector", arc_type))
    counts = struct.pack("<iiQqqq", _VECTOR_VERSION, 0, _EXPANDED_AND_MUTABLE, arrays.start, states, 0)
    return struct.pack("<i", _MAGIC) + types + counts + body.tobytes()


def from_arrays(arrays: FstArrays, arc_type: str = "log64") -> "pynini.Fst":
    """Return the arrays as a `pynini.Fst` with no symbol table. `arc_type` is one of `WEIGHT_TYPES`."""
    require_pynini()
    import pynini

    return pynini.Fst.read_from_string(to_bytes(arrays, arc_type))
