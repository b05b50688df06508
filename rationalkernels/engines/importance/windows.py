"""`WeightedWindows`: Σ weight(s) K(x, s) over fixed strings s, for a kernel that compares windows by their agreements.

Everything follows from one sum, for a function g, each place i of x and each symbol b:

    S(i, b) = Σ weight(v) g(agreements of u and v, with b at place i)

over the windows u of x that cover i, and the windows v that have b there. If a pair with a agreements weighs f(a), then
g(a) = f(a) / a shares it among the places that agree, as GkmExplain does (Shrikumar, Prakash and Kundaje 2019). With
g(a) = f(a) − f(a − 1), the change that a substitution makes is S(i, b) − S(i, xᵢ).

A scan compares each u with each v. For many u over A, C, G and T, the sums are looked up in tables of all windows.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets, owners
from rationalkernels.engines.importance.text import OWN, CodedText, Coding
from rationalkernels.engines.pairwise import moves, windows
from rationalkernels.support.errors import LimitError
from rationalkernels.support.jit import hot, inline
from rationalkernels.support.threads import in_threads, run_stoppable
from rationalkernels.support.vectors import is_set

BASES = ("A", "C", "G", "T")
_LONGEST_IN_TABLE = 12
_PAIRS_PER_ENTRY = 150  # that a scan compares in the time that tables take for one window
_SECONDS_PER_PAIR = 1e-9
_PAIRS_PER_TASK = 1e8
_BLOCK = 4096
_LANES = 32
_HIGH = 128
_HIGH_BITS = np.uint64(0x8080808080808080)


class _Side(NamedTuple):
    """Some codes, and the weight of the window that begins at each."""

    code: np.ndarray
    weight: np.ndarray


class _Wanted(NamedTuple):
    g: np.ndarray
    substitutes: np.ndarray
    jobs: int | None


class _Counts(NamedTuple):
    """Two views of the same bytes."""

    single: np.ndarray
    eight: np.ndarray

    @staticmethod
    def of_size(size: int) -> "_Counts":
        eight = np.zeros(size // 8 + 1, np.uint64)
        return _Counts(eight.view(np.uint8)[:size], eight)


def agreement_weights(coding: Coding) -> np.ndarray | None:
    """Return f, if the transducer compares windows, and those that agree nowhere weigh nothing."""
    machine = coding.machine
    if not machine.semiring.is_linear or len(coding.symbols) < 2:
        return None
    try:
        table = moves.moves_of(machine.transducer, machine.labels_of(coding.symbols))
    except LimitError:
        return None
    profile = windows.profile_of(moves.as_weights(table))
    if profile is None or not profile.agreements.all() or profile.length >= _HIGH:
        return None
    return np.bincount(profile.agreements, profile.weight, profile.length + 1)


def _all_within(is_good: np.ndarray, length: int) -> np.ndarray:
    """Whether the window that begins at each place is good throughout."""
    bad = offsets(np.append(~is_good, np.ones(length, bool)))
    return bad[length : length + len(is_good)] == bad[: len(is_good)]


def squares(coding: Coding, f: np.ndarray, text: CodedText, signs: np.ndarray | float = 1.0) -> np.ndarray:
    """Return each item's value with itself. `signs` has a factor for the window that begins at each place."""
    result = np.zeros(len(text.first) - 1)
    side = _Side(text.code, _all_within(text.code > 0, len(f) - 1) * signs)
    sizes = np.diff(text.first)
    loop = partial(
        _add_squares,
        side,
        text.first,
        coding.strands,
        f,
        _Counts.of_size(sizes.max(initial=0) + _LANES),
        result,
    )
    run_stoppable(loop, _SECONDS_PER_PAIR * float(sizes @ sizes))
    return result


def changes_of_square(coding: Coding, f: np.ndarray, string: CodedText) -> np.ndarray:
    """Return K(m, m) − K(x, x) for each place of one string x and each substitute, from the windows that change.

    With δ the new windows less the old, that is 2 K(δ, x) + K(δ, δ).
    """
    reach = len(f) - 2
    size = len(string.code) // coding.strands - 1
    count = len(coding.substitutes)
    if not size:
        return np.zeros((0, count))
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(string.code[:size], (reach, reach + 1)), 2 * reach + 2
    )
    new_and_old = np.tile(np.repeat(around, count, axis=0), 2)
    new_and_old[:, 2 * reach + 1] = 0
    new_and_old[:, reach] = np.tile(coding.substitutes, size)
    width = 4 * reach + 3
    text = coding.laid_out(new_and_old[:, :width].ravel(), np.full(size * count, width))
    own = squares(coding, f, text, np.where(text.origin % width <= 2 * reach, 1.0, -1.0))
    return 2 * WeightedWindows(coding, f, string, np.ones(1)).changes(string) + own.reshape(size, count)


class WeightedWindows:
    """The windows of the strings `columns`, each with its string's weight. `expected` is how many others will come."""

    def __init__(
        self, coding: Coding, f: np.ndarray, columns: CodedText, weights: np.ndarray, expected: float = 0
    ) -> None:
        self._coding = coding
        self._f = f
        self._length = length = len(f) - 1
        is_whole = _all_within(columns.code > 0, length)
        # Either strand of x gives the same sums.
        self._columns = _Side(columns.code, is_whole * (coding.strands * weights)[owners(columns.first)])
        self._digit = np.array([BASES.index(name) if name in BASES else -1 for name in coding.symbols.names])
        is_worthwhile = expected * len(columns.code) > _PAIRS_PER_ENTRY * 4.0**length
        has_bases = np.count_nonzero(self._digit >= 0) == len(BASES)
        self._uses_tables = length <= _LONGEST_IN_TABLE and is_worthwhile and has_bases
        self._tables: dict[bytes, list[np.ndarray]] = {}

    def credits(self, strings: CodedText, jobs: int | None = 1, own_only: bool = False) -> np.ndarray:
        """Each symbol's share of the sum, and unless `own_only` what each substitute's would be."""
        substitutes = self._coding.substitutes[: 0 if own_only else None]
        return self._sums(
            strings, _Wanted(self._f / np.maximum(np.arange(len(self._f)), 1), substitutes, jobs)
        )

    def changes(self, strings: CodedText, jobs: int | None = 1) -> np.ndarray:
        """How each substitute changes the sum. At an unknown symbol, the result has no meaning."""
        sums = self._sums(strings, _Wanted(np.diff(self._f, prepend=0), self._coding.substitutes, jobs))
        return sums[:, :OWN] - sums[:, OWN:]

    def _sums(self, strings: CodedText, wanted: _Wanted) -> np.ndarray:
        code = strings.code
        substitutes = wanted.substitutes
        sums = np.zeros((len(code), len(substitutes) + 1))
        is_scanned = _all_within((code > 0) & ~strings.is_mirrored, self._length)
        if self._uses_tables and (self._digit[substitutes] >= 0).all():
            is_listed = is_scanned & _all_within(self._digit[code] >= 0, self._length)
            is_scanned &= ~is_listed
            self._look_up(code, np.flatnonzero(is_listed), wanted, sums)
            self._scan(code, np.flatnonzero(is_listed), self._unlisted(), wanted, sums)
        self._scan(code, np.flatnonzero(is_scanned), self._columns, wanted, sums)
        np.copyto(sums[:, :OWN], sums[:, OWN:], where=code[:, None] == substitutes)
        lengths = np.diff(strings.first) // self._coding.strands - 1
        return sums[np.arange(len(code)) < (strings.first[:-1] + lengths)[owners(strings.first)]]

    def _scan(
        self, code: np.ndarray, starts: np.ndarray, side: _Side, wanted: _Wanted, sums: np.ndarray
    ) -> None:
        if not len(side.code):
            return
        g, substitutes, jobs = wanted
        slot = np.zeros(len(self._digit), int)  # Column 0 takes the symbols that are no substitutes.
        slot[substitutes] = 1 + np.arange(len(substitutes))
        least = int(np.flatnonzero(g)[0]) - bool(len(substitutes))

        def work(own: np.ndarray) -> np.ndarray:
            part = np.zeros((own[-1] - own[0] + self._length, 1 + sums.shape[1]))
            xs = code[own[0] :], own - own[0]
            loop = partial(_add_sums, xs, side, g, least, slot, _Counts.of_size(_BLOCK), part)
            run_stoppable(loop, _SECONDS_PER_PAIR * len(own) * len(side.code))
            return part[:, 1:]

        size = int(_PAIRS_PER_TASK / len(side.code)) + 1
        tasks = [starts[at : at + size] for at in range(0, len(starts), size)]
        for own, part in zip(tasks, in_threads(work, tasks, jobs), strict=True):
            sums[own[0] : own[0] + len(part)] += part

    def _unlisted(self) -> _Side:
        """The columns' windows that hold another symbol than a base, with only the codes that they cover."""
        code, weight = self._columns
        weight = weight * ~_all_within(self._digit[code] >= 0, self._length)
        is_covered = np.convolve(weight != 0, np.ones(self._length))[: len(code)] > 0
        return _Side(code[is_covered], weight[is_covered])

    def _numbers(self, code: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Each window's number, whose least digit is its first base."""
        digits = self._digit[code]
        return sum((digits[starts + k] << 2 * k for k in range(1, self._length)), digits[starts])

    def _look_up(self, code: np.ndarray, starts: np.ndarray, wanted: _Wanted, sums: np.ndarray) -> None:
        """With T_h(u) = Σ weight(v) h(agreements of u and v), a window u adds T_h(u with b) − Σ_c T_e(u with c).

        Here h(a + 1) − h(a) = g(a + 1), so T_h has the wanted terms, and h(agreements elsewhere) for every v. The
        second sum is just that, if e(a + 1) + 3 e(a) = h(a).
        """
        g = wanted.g
        if g.tobytes() not in self._tables:
            h = np.cumsum(g)
            e = np.zeros(len(g))
            for a in range(self._length):
                e[a + 1] = h[a] - 3 * e[a]
            self._tables[g.tobytes()] = self._tables_of([h, e])
        by_h, by_e = self._tables[g.tobytes()]
        numbers = self._numbers(code, starts)
        for k in range(self._length):
            others = (numbers & ~(3 << 2 * k))[:, None] + (np.arange(4) << 2 * k)
            rest = by_e[others].sum(axis=1, keepdims=True)
            entries = np.column_stack([others[:, self._digit[wanted.substitutes]], numbers])
            sums[starts + k] += by_h[entries] - rest

    def _tables_of(self, functions: list[np.ndarray]) -> list[np.ndarray]:
        """Each T is a convolution, which the Walsh-Hadamard transform turns into a product.

        The transform of a function of the agreements depends only on how many digits are not 0, by Krawtchouk's
        polynomials.
        """
        length = self._length
        code, weight = self._columns
        starts = np.flatnonzero(_all_within(self._digit[code] >= 0, length))
        spectrum = np.bincount(self._numbers(code, starts), weight[starts], 4**length).astype(
            float, copy=False
        )
        _transform(spectrum)
        nonzero = np.zeros(1, np.uint8)
        for _ in range(length):
            nonzero = np.concatenate([nonzero, *[nonzero + 1] * 3])
        power = np.polynomial.polynomial.polypow
        krawtchouk = np.array(
            [np.convolve(power([3, 1], length - n), power([-1, 1], n)) for n in range(length + 1)]
        )
        tables = [(krawtchouk @ function / 4**length)[nonzero] * spectrum for function in functions]
        for table in tables:
            _transform(table)
        return tables


@hot
def _transform(values: np.ndarray) -> None:
    """The Walsh-Hadamard transform in place, one digit of base 4 at a time."""
    run = 1
    while run < len(values):
        for group in range(0, len(values), 4 * run):
            a = values[group:]
            b = a[run:]
            c = b[run:]
            d = c[run:]
            for k in range(run):
                low, high = a[k] + b[k], c[k] + d[k]
                left, right = a[k] - b[k], c[k] - d[k]
                a[k], b[k], c[k], d[k] = low + high, left + right, low - high, left - right
        run *= 4


@inline
def _agreements(window: np.ndarray, code: np.ndarray, least: int, counts: np.ndarray) -> None:
    """Count the agreements of one window with the window that begins at each place, from `_HIGH` − `least` on.

    So those with at least `least` get their high bit, and `_next_high` skips eight others at a time.
    """
    for j in range(len(counts)):
        counts[j] = _HIGH - least
    for k in range(len(window)):
        symbol = window[k]
        shifted = code[k:]
        for j in range(len(counts)):
            counts[j] = np.uint8(counts[j] + (shifted[j] == symbol))


@inline
def _next_high(scratch: _Counts, j: int, end: int) -> int:
    """The first place from j on whose count has its high bit, or else one that is `end` or more."""
    while j < end and scratch.single[j] < _HIGH:
        j += 1
        while j < end and not (j & 7 or scratch.eight[j >> 3] & _HIGH_BITS):
            j += 8
    return j


@hot
def _add_sums(
    xs: tuple,
    side: _Side,
    g: np.ndarray,
    least: int,
    slot: np.ndarray,
    scratch: _Counts,
    sums: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Add to S, for the windows that begin at `starts`. Pairs with fewer than `least` agreements add nothing."""
    code, starts = xs
    own = sums.shape[1] - 1
    length = len(g) - 1
    count = len(side.code) - length + 1
    for block in range(0, count, _BLOCK):
        if is_set(stop):
            return
        counts = scratch.single[: min(_BLOCK, count - block)]
        others = side.code[block:]
        weights = side.weight[block:]
        for start in starts:
            window = code[start : start + length]
            _agreements(window, others, least, counts)
            j = _next_high(scratch, 0, len(counts))
            while j < len(counts):
                agreements = counts[j] + least - _HIGH
                for k in range(length if weights[j] else 0):
                    differs = np.int64(others[j + k] != window[k])  # A branch would often be mispredicted.
                    column = own + differs * (slot[others[j + k]] - own)
                    sums[start + k, column] += weights[j] * g[agreements + differs]
                j = _next_high(scratch, j + 1, len(counts))


@hot
def _add_squares(
    side: _Side,
    first: np.ndarray,
    strands: int,
    f: np.ndarray,
    scratch: _Counts,
    result: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Compare the windows of each item's first strand with all of its own."""
    length = len(f) - 1
    least = 0
    while not f[least]:
        least += 1
    for item in range(len(result)):
        code = side.code[first[item] :]
        weights = side.weight[first[item] :]
        size = first[item + 1] - first[item]
        count = max(size - length + 1, 0)
        # Whole vectors are quicker than a remainder, so the count goes on into the next item.
        counts = scratch.single[: max(min(-(-count // _LANES) * _LANES, len(code) - length + 1), 0)]
        for start in range(size // strands):
            if is_set(stop):
                return
            if weights[start]:
                _agreements(code[start : start + length], code, least, counts)
                j = _next_high(scratch, 0, count)
                while j < count:
                    result[item] += strands * weights[start] * weights[j] * f[counts[j] + least - _HIGH]
                    j = _next_high(scratch, j + 1, count)
