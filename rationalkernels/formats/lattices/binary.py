"""OpenFst's binary layout. It is read without OpenFst, which trusts the sizes that a file claims.

`Cursor.fst` steps over one FST and returns a `StoredFst`, which says where its parts are. `Cursor.decoded` turns
many FSTs of one type into arrays at once, so that an archive of small ones is fast to read.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.graphs import offsets, owners, spans
from rationalkernels.formats.document import excerpt
from rationalkernels.formats.lattices.assembly import combine_scores, sources
from rationalkernels.formats.options import Limits
from rationalkernels.support.errors import LimitError
from rationalkernels.support.jit import hot
from rationalkernels.support.text import decode_name

FST_MAGIC = struct.pack("<i", 2125659606)
TABLE_ARCHIVE = struct.pack("<i", 2125656924)
LIST_ARCHIVE = struct.pack("<i", 5656924)
TABLE_MAGIC = struct.pack("<i", 2125658996)
HAS_INPUT_TABLE = 1
HAS_OUTPUT_TABLE = 2
_IS_ALIGNED = 4
_INT32 = struct.Struct("<i")
_INT64 = struct.Struct("<q")
_COUNTS = struct.Struct("<iiQqqq")
_SIZES = struct.Struct("<8xqq8x")  # The end of `_COUNTS`: the start and the number of states.
_CUT = "the file ends in the middle. Is it cut short?"
_NEGATIVE = "a size is negative. Is the file damaged?"


class DamagedError(Exception):
    """The bytes are not what the format prescribes. The reader adds the file and the item."""


class Weight(NamedTuple):
    """How an arc type stores one weight."""

    size: int
    """Bytes in one score."""
    scores: int = 1
    """Kaldi has two: the graph's cost and the acoustic cost."""
    aligned: bool = False
    """Whether a counted list of 32-bit transition ids follows, as in Kaldi's compact lattices."""


WEIGHTS = {
    b"standard": Weight(4),
    b"log": Weight(4),
    b"log64": Weight(8),
    b"tropical64": Weight(8),
    b"lattice4": Weight(4, 2),
    b"lattice8": Weight(8, 2),
    b"compactlattice44": Weight(4, 2, True),
    b"compactlattice84": Weight(8, 2, True),
}
# The fields of one element of each compact type. A label of −1 marks a final weight.
_COMPACT = {
    b"compact_string": ("label",),
    b"compact_weighted_string": ("label", "cost"),
    b"compact_acceptor": ("label", "cost", "target"),
    b"compact_unweighted_acceptor": ("label", "target"),
    b"compact_unweighted": ("input", "label", "target"),
}


class StoredFst(NamedTuple):
    """One FST's header, and where its states and arcs are."""

    layout: tuple[bytes, Weight]
    start: int
    states: int
    states_at: int
    arcs: int
    arcs_at: int
    """For a vector FST, this and `states_at` are indices into the cursor's `VectorOffsets`, not into the file."""
    table: dict[int, str] | None
    arc_type: str
    edited: Arcs | None = None


class VectorOffsets(NamedTuple):
    """Where the states and arcs of all vector FSTs so far lie in the file."""

    state_at: np.ndarray
    degree: np.ndarray
    arc_at: np.ndarray


class Cursor:
    """A position `at` in the bytes of a file. Each method reads there and moves on, or raises DamagedError."""

    def __init__(
        self, data: bytes, limits: Limits | None = None, scales: tuple[float, float] = (1, 1), side: str = ""
    ) -> None:
        """`scales` are for Kaldi's graph and acoustic costs. `side` is `input` or `output`; by default it is
        the output side, which borrows the input's table if it has none."""
        self.side = side
        self.data = data
        self.at = 0
        self.limits = limits or Limits()
        self.scales = scales
        self._bytes = np.frombuffer(data, np.uint8)
        # No state or arc is smaller than this, and pages that are never written cost nothing.
        self._offsets = VectorOffsets(*(np.empty(len(data) // least + 1, np.int64) for least in (12, 12, 16)))
        self._states = 0
        self._arcs = 0
        self._last_header: tuple[bytes, StoredFst | None] = b"", None
        self._last_tables: list[tuple[bytes, dict[int, str]]] = []

    def skip(self, size: int) -> int:
        """Steps over `size` bytes, and returns where they begin."""
        if size < 0:
            raise DamagedError(_NEGATIVE)
        if self.at + size > len(self.data):
            raise DamagedError(_CUT)
        self.at += size
        return self.at - size

    def number(self, form: struct.Struct = _INT32) -> int:
        """One number, by default a 32-bit integer."""
        return form.unpack_from(self.data, self.skip(form.size))[0]

    def string(self) -> bytes:
        """A length, and then that many bytes."""
        size = _INT32.unpack_from(self.data, self.skip(4))[0]
        return self.data[self.skip(size) : self.at]

    def table(self) -> dict[int, str]:
        """A symbol table. Archives often repeat one on every FST, so a repeat is compared and not parsed."""
        for stored, table in self._last_tables:
            if self.data.startswith(stored, self.at):
                self.at += len(stored)
                return table
        begin = self.skip(4)
        if not self.data.startswith(TABLE_MAGIC, begin):
            raise DamagedError("its symbol table is damaged.")
        self.string()
        self.skip(8)
        size = self.number(_INT64)
        table = {}
        if not 0 <= 12 * size <= len(self.data) - self.at:
            raise DamagedError(
                f"its symbol table claims {size:,} symbols, which the file cannot hold. Is it cut short?"
            )
        data = self.data
        at = self.at
        try:
            for _ in range(size):
                if (end := at + 4 + _INT32.unpack_from(data, at)[0]) < at + 4:
                    raise DamagedError(_NEGATIVE)
                table[_INT64.unpack_from(data, end)[0]] = decode_name(data[at + 4 : end])
                at = end + 8
        except struct.error:
            raise DamagedError(_CUT) from None
        self.at = at
        self._last_tables = [(self.data[begin : self.at], table), *self._last_tables[:1]]
        return table

    def fst(self, depth: int = 0) -> StoredFst:
        # In an archive most headers begin as the one before did, and need not be parsed again.
        """One FST. `depth` counts the FSTs that enclose it."""
        known, like = self._last_header
        counts_at = self.at + len(known)
        if like and self.data.startswith(known, self.at) and counts_at + _SIZES.size <= len(self.data):
            start, states = _SIZES.unpack_from(self.data, counts_at)
            self.at = counts_at + _SIZES.size
            self._within_limit("states", states)
            return StoredFst(like.layout, start, *self._vector(like.layout[1], states), None, like.arc_type)
        begin = self.at
        fst = self._parsed(depth)
        flags_end = begin + 20 + len(fst.layout[0]) + len(fst.arc_type)
        if fst.layout[0] == b"vector" and not self.data[flags_end - 4]:
            self._last_header = self.data[begin:flags_end], fst
        return fst

    def _parsed(self, depth: int) -> StoredFst:
        if not self.data.startswith(FST_MAGIC, self.skip(4)):
            raise DamagedError("no FST begins where one should. Is the file damaged?")
        kind = self.string()
        arc_type = self.string()
        version, flags, _, start, states, arcs = _COUNTS.unpack_from(self.data, self.skip(_COUNTS.size))
        if arc_type not in WEIGHTS:
            raise DamagedError(
                f"the arc type {excerpt(arc_type)} cannot be read. "
                "Convert it to standard, log or log64 arcs with the toolkit that wrote it."
            )
        self._within_limit("states", states)
        input_table = self.table() if flags & HAS_INPUT_TABLE else None
        output_table = self.table() if flags & HAS_OUTPUT_TABLE else None
        borrows = not self.side and output_table is None
        table = input_table if self.side == "input" or borrows else output_table
        layout = kind, WEIGHTS[arc_type]
        if kind == b"vector":
            return StoredFst(layout, start, *self._vector(layout[1], states), table, arc_type.decode())
        if layout[1].scores > 1 or kind not in (b"const", b"edit", *_COMPACT):
            raise DamagedError(
                f"the FST type {excerpt(kind)} cannot be read. Run: fstconvert --fst_type=vector"
            )
        if kind == b"edit":
            return self._edit(layout, depth)
        self._within_limit("arcs", arcs)
        padding = 16 if flags & _IS_ALIGNED or version == 1 else 1
        return StoredFst(
            layout, start, *self._packed(layout, states, arcs, padding), table, arc_type.decode()
        )

    def _within_limit(self, limit: str, amount: int) -> None:
        if amount > getattr(self.limits, limit):
            raise self.limits.exceeded(limit, "", amount)

    def _vector(self, weight: Weight, states: int) -> tuple[int, int, int, int]:
        if states < -1:
            raise DamagedError("its number of states is negative. Is the file damaged?")
        before = self._states, self._arcs
        size = weight.size * weight.scores
        end, *after = _walk(self._bytes, self.at, states, size, weight.aligned, *self._offsets, *before)
        if end < 0:
            raise DamagedError("the file ends before its states and arcs do. Is it cut short, or damaged?")
        self.at = int(end)
        (self._states, self._arcs) = after
        return after[0] - before[0], before[0], after[1] - before[1], before[1]

    def _packed(
        self, layout: tuple[bytes, Weight], states: int, arcs: int, padding: int
    ) -> tuple[int, int, int, int]:
        """The const and compact types: an array for the states, then one for the arcs."""
        kind, weight = layout
        if kind != b"const" and "target" not in _COMPACT[kind]:
            self.skip(-self.at % padding)
            return states, 0, states, self.skip(states * _record(layout).itemsize)
        self.skip(-self.at % padding)
        if kind == b"const":
            states_at = self.skip(states * (weight.size + 16))
        else:
            states_at = self.skip(4 * states)
            arcs = self.number()
        self.skip(-self.at % padding)
        return states, states_at, arcs, self.skip(arcs * _record(layout).itemsize)

    def _edit(self, layout: tuple[bytes, Weight], depth: int) -> StoredFst:
        """An edit FST: an inner FST, a second one with the changed and new states, and a map between their
        states.
        """
        self._within_limit("nesting", depth + 1)
        if depth > 200:
            raise LimitError(": its FSTs are nested too deeply. Run: fstconvert --fst_type=vector")
        inner = self.fst(depth + 1)
        changes = self.fst(depth + 1)
        old = self.decoded([inner])
        new = self.decoded([changes])
        moved = self._records(np.dtype([("state", "<i4"), ("change", "<i4")]))
        finals = self._records(np.dtype([("state", "<i4"), ("cost", f"<f{layout[1].size}")]))
        added = self.number()
        states = inner.states + added
        numbers = np.concatenate([moved["state"], finals["state"]])
        is_sound = 0 <= added <= changes.states and ((numbers >= 0) & (numbers < states)).all()
        if not (is_sound and np.array_equal(np.sort(moved["change"]), np.arange(changes.states))):
            raise DamagedError("its list of edits is damaged.")
        state_of = moved["state"][np.argsort(moved["change"])]
        final = np.append(old.final, np.full(added, np.inf))
        final[state_of] = new.final
        final[finals["state"]] = finals["cost"]
        kept = ~np.isin(old.source, state_of)
        new = new._replace(source=state_of[new.source])
        columns = [np.append(was[kept], now) for was, now in zip(old[3:7], new[3:7], strict=True)]
        start = inner.start if changes.start == -1 else changes.start
        arcs = Arcs._make([offsets([states]), offsets([len(columns[0])]), np.array([start]), *columns, final])
        return StoredFst(layout, start, states, 0, len(arcs.cost), 0, inner.table, inner.arc_type, arcs)

    def _records(self, record: np.dtype) -> np.ndarray:
        count = self.number(_INT64)
        return np.frombuffer(self.data, record, count, self.skip(count * record.itemsize))

    def _gathered(self, kind: str, at: np.ndarray, shift: int = 0) -> np.ndarray:
        """The numbers of type `kind` at the byte offsets `at + shift`, which need not be aligned."""
        count = max(len(self.data) - shift - np.dtype(kind).itemsize + 1, 0)
        return np.ndarray(count, kind, self.data, shift, (1,))[at]

    def _costs(self, weight: Weight, at: np.ndarray, shift: int = 0) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # Damaged bytes can be signalling NaNs.
            first, *second = (
                self._gathered(f"<f{weight.size}", at, shift + k * weight.size).astype(float)
                for k in range(weight.scores)
            )
        return combine_scores(first, second[0], *self.scales) if second else first

    def decoded(self, run: Sequence[StoredFst]) -> Arcs:
        """FSTs of one layout, with the file's own integers as labels."""
        kind, weight = layout = run[0].layout
        start, states, states_at, arcs, arcs_at = np.array([fst[1:6] for fst in run], np.int64).T
        first_state = offsets(states)
        first_arc = offsets(arcs)
        if kind == b"edit":
            parts = zip(*(fst.edited[3:] for fst in run if fst.edited), strict=True)
            return Arcs(first_state, first_arc, start, *map(np.concatenate, parts))
        if kind == b"vector":
            state_at, degree = (_runs(column, states_at, states) for column in self._offsets[:2])
            at = _runs(self._offsets.arc_at, arcs_at, arcs)
            size = weight.size * weight.scores
            weight_end = (
                at + 4 + 4 * self._gathered("<i4", at, 8 + size).astype(np.int64) if weight.aligned else at
            )
            target = self._gathered("<i4", weight_end, 8 + size)
            label = self._gathered("<i4", at, 0 if self.side == "input" else 4)
            cost = self._costs(weight, at, 8)
            final = self._costs(weight, state_at)
            return Arcs(
                first_state, first_arc, start, sources(degree, first_state), target, label, cost, final
            )
        record = _record(layout)
        places = zip(arcs_at.tolist(), (arcs_at + arcs * record.itemsize).tolist(), strict=True)
        records = np.frombuffer(b"".join(self.data[begin:end] for begin, end in places), record)
        item = owners(first_state)
        within = np.arange(len(item)) - first_state[item]
        final = np.full(len(item), np.inf)
        if kind == b"const":
            state_at = states_at[item] + within * (weight.size + 16)
            begin, degree = (
                self._gathered("<u4", state_at, weight.size + k).astype(np.int64) for k in (0, 4)
            )
            final = self._costs(weight, state_at)
        elif "target" in _COMPACT[kind]:
            begin, end = (
                self._gathered("<u4", states_at[item] + 4 * within, k).astype(np.int64) for k in (0, 4)
            )
            degree = end - begin
        else:
            begin = within
            degree = np.ones_like(within)
        first = offsets(degree)
        in_order = (degree >= 0).all() and np.array_equal(first[:-1], first_arc[item] + begin)
        if not (in_order and np.array_equal(first[first_state], first_arc)):
            raise DamagedError("its states do not agree with its arcs. Is the file damaged?")
        source = sources(degree, first_state)
        fields = record.names or ()
        with np.errstate(invalid="ignore"):
            cost = records["cost"].astype(float) if "cost" in fields else np.zeros(len(records))
        target = records["target"] if "target" in fields else source + 1
        is_arc = np.ones(len(records), bool) if kind == b"const" else records[fields[0]] != -1
        final[owners(first)[~is_arc]] = cost[~is_arc]
        label = records[fields[0] if self.side == "input" else "label"]
        columns = (column[is_arc] for column in (source, target, label, cost))
        return Arcs._make([first_state, offsets(is_arc)[first_arc], start, *columns, final])


def _record(layout: tuple[bytes, Weight]) -> np.dtype:
    """An arc of a const or compact FST, padded as a C struct is."""
    if layout not in _RECORDS:
        fields = _COMPACT.get(layout[0], ("input", "label", "cost", "target"))
        cost = f"<f{layout[1].size}"
        _RECORDS[layout] = np.dtype(
            [(name, cost if name == "cost" else "<i4") for name in fields], align=True
        )
    return _RECORDS[layout]


_RECORDS: dict[tuple[bytes, Weight], np.dtype] = {}


def _runs(column: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if np.array_equal(starts[1:], (starts + sizes)[:-1]):
        return column[starts[0] : starts[-1] + sizes[-1]]
    return column[spans(starts, sizes)]


@hot
def _count(data: np.ndarray, at: int, size: int) -> int:
    """The little-endian count at `at`. The length of the data stands for one that is out of bounds or too
    large.
    """
    if at + size > len(data):
        return len(data)
    value = 0
    for k in range(size - 1):
        value |= int(data[at + k]) << 8 * k
    return len(data) if data[at + size - 1] else min(value, len(data))


@hot
def _walk(
    data: np.ndarray,
    at: int,
    states: int,
    weight: int,
    aligned: bool,
    state_at: np.ndarray,
    degree: np.ndarray,
    arc_at: np.ndarray,
    state: int,
    arc: int,
) -> tuple[int, int, int]:
    """Extends a `VectorOffsets` over one vector FST: for each state a weight, a count and that many arcs.

    Returns where it ends, −1 if that is past the data, and the new numbers of states and arcs. An FST that was written
    to a pipe has −1 for `states`, and runs to the end. The arrays come singly, since a tuple slows each call.
    """
    last = state + states
    while state < last or (states < 0 and at < len(data)):
        state_at[state] = at
        at += weight + (4 + 4 * _count(data, at + weight, 4) if aligned else 0)
        degree[state] = _count(data, at, 8)
        at += 8
        if at + 16 * degree[state] > len(data):
            return -1, state, arc
        for _ in range(degree[state]):
            arc_at[arc] = at
            at += 12 + weight + (4 + 4 * _count(data, at + 8 + weight, 4) if aligned else 0)
            if at > len(data):
                return -1, state, arc
            arc += 1
        state += 1
    return at, state, arc
