"""`windows`: the stretches of long items, as items of their own.

Every state gets a position: on the best path, the number of symbols before it, and elsewhere that of its own best
path, moved as little as it takes for no arc to lead back. A window has the arcs that leave the states of a range of
positions. Its weights are the marginals of the whole item, so nothing is lost but what lies outside.
"""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata import weights
from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.corpus import Corpus, factored, place
from rationalkernels.automata.distance import to_final
from rationalkernels.automata.graphs import Graphs, arc_ends, offsets, owners, spans, state_counts
from rationalkernels.automata.times import extents
from rationalkernels.formats.reading import items_like
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.jit import hot

_LAST = 2**31 - 1


class Windows(NamedTuple):
    """Stretches of items. A start and an end are floats if they are seconds, and integers if they count symbols."""

    items: Corpus
    """Each has the key, the label and the fields of the item that it comes from."""
    origins: np.ndarray
    """The index of that item."""
    places: list[tuple[float, float]]


class Stride(NamedTuple):
    """The size of windows, and the distance from the start of one to that of the next: symbols or milliseconds."""

    size: int
    step: int
    is_in_seconds: bool

    @staticmethod
    def of(size: int | str, step: int | str | None) -> "Stride":
        """Check the arguments of `windows`."""
        length, is_in_seconds = _length("window", size)
        if step is None:
            return Stride(length, (length + 1) // 2, is_in_seconds)
        distance, is_also = _length("step", step)
        if is_also != is_in_seconds:
            raise RationalKernelsError(
                f"the window is {size} and its step {step}. End both in s, or neither."
            )
        return Stride(length, distance, is_in_seconds)


def _length(name: str, given: int | str) -> tuple[int, bool]:
    text = str(given) if isinstance(given, Integral | str) else ""
    is_in_seconds = text.endswith("s")
    try:
        number = round(1000 * float(text[:-1])) if is_in_seconds else int(text)
    except (ValueError, OverflowError):
        number = 0
    if not 1 <= number < _LAST:
        raise RationalKernelsError(
            f"the {name} cannot be {given!r}. Give a number of symbols, such as 20, or of seconds, such as 7.5s."
        )
    return number, is_in_seconds


def windows(items: Any, size: int | str, step: int | str | None = None) -> Windows:
    """Cut each item into overlapping stretches, for a model or a kernel to take one by one.

    The stretch of a lattice is a lattice, with the exact probability of each string that is said there.

    Parameters
    ----------
    items : Corpus, pathlib.Path, or anything that `corpus` takes
        Acyclic strings or lattices. A Corpus has times if it was read with ``times=True``.
    size : int or str
        A number of symbols of the best path, or of seconds as in ``"7.5s"``. An item's last window may be shorter.
    step : int or str, optional
        The distance from one start to the next, in the same unit. The default is half the size.

    Returns
    -------
    Windows
        `items` has the stretches, `origins` the index of the item that each comes from, and `places` their starts and
        ends. Those are seconds, as floats, if the item has times, and otherwise integers that count symbols.

    Raises
    ------
    RationalKernelsError
        If an item is cyclic, or has no times where the size is in seconds.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> cut = rk.windows(["well i lost my card"], 3, step=2)
    >>> [each.best_path() for each in cut.items], cut.places
    ([['well', 'i', 'lost'], ['lost', 'my', 'card']], [(0, 3), (2, 5)])
    """
    return cut(items_like(items, {"times": True}), Stride.of(size, step))


def cut(items: Corpus, stride: Stride) -> Windows:
    """The windows of a corpus. Every item has at least one."""
    if items.vectors is not None:
        raise InputError("the items are vectors, and only strings and lattices have windows.")
    for item in np.flatnonzero(items.graphs.cyclic):
        raise InputError(f"{place(items, item)}: is cyclic, and only acyclic items have windows.")
    graphs = factored(items)[0].graphs
    numbered = graphs._replace(label=np.arange(len(graphs.label), dtype=np.int32))
    best = weights.best_paths(numbered, to_final(graphs, tropical=True))
    is_symbol = graphs.label[best.label] > 0
    spoken = best.label[is_symbol]
    first = offsets(is_symbol)[best.first_arc[best.first_state]]
    ranges = [
        _ranges(items, item, spoken[first[item] : first[item + 1]], stride) for item in range(len(items))
    ]
    origins = owners(offsets(list(map(len, ranges))))
    counts = np.concatenate([np.zeros((0, 2), np.int64), *ranges])
    sizes = counts[:, 1] - counts[:, 0]
    places = extents(items.times, spoken[spans(first[origins] + counts[:, 0], sizes)], offsets(sizes), counts)
    is_last = counts[:, 1] == np.diff(first)[origins]
    bounds = np.stack([counts[:, 0], np.where(is_last, _LAST, counts[:, 1])], axis=1)
    result = replace(
        items,
        keys=tuple(items.keys[item] for item in origins.tolist()),
        graphs=_stretches(graphs, _layout(graphs, best.label), _keys(origins[:, None], bounds)),
        labels=items.labels and tuple(items.labels[item] for item in origins.tolist()),
        fields={name: field[origins] for name, field in items.fields.items()},
    )
    if items.options.get("weights") == "ignore":
        result = result.reweighted("ignore")
    return Windows(result, origins, list(map(tuple, places)))


def _ranges(items: Corpus, item: int, spoken: np.ndarray, stride: Stride) -> np.ndarray:
    """The symbols of each window, given the arcs that have them on the best path. A symbol lies where it starts."""
    if not len(spoken):
        return np.zeros((1, 2), np.int64)
    clock = np.arange(len(spoken), dtype=float)
    if stride.is_in_seconds:
        clock = np.fmax.accumulate(items.times.seconds[spoken, 0]) if items.times else clock * np.nan
        if np.isnan(clock[-1]):
            raise InputError(
                f"{place(items, item)}: has no times, so its windows cannot be in seconds. Give a number of symbols. "
                "CTC output has times only with --frame-rate, and the words of a domain have none."
            )
        clock = np.rint(1000 * np.nan_to_num(clock - np.nanmin(clock)))
    # Only the windows at which a symbol enters or leaves differ from the one before.
    entries = np.maximum((clock - stride.size) // stride.step + 1, 0)
    numbers = np.unique([entries, np.minimum(clock // stride.step + 1, entries[-1])])
    starts = numbers * stride.step
    ranges = np.searchsorted(clock, np.stack([starts, starts + stride.size], axis=1))
    return np.unique(ranges[ranges[:, 0] < ranges[:, 1]], axis=0)


class _StateLayout(NamedTuple):
    """One number for each state."""

    position: np.ndarray
    latest: np.ndarray  # the position of the first state of the best path that it leads to
    length: np.ndarray  # of its best path, in symbols
    cost: np.ndarray  # of that path
    visits: np.ndarray  # the probability of passing through it


def _layout(graphs: Graphs, best: np.ndarray) -> _StateLayout:
    """`best` are the arcs of the best paths."""
    states = len(graphs.final)
    position, length = np.zeros((2, states), np.int64)
    layout = _StateLayout(position, np.full(states, _LAST), length, np.full(states, np.inf), np.zeros(states))
    is_best = np.zeros(len(graphs.label), bool)
    is_best[best] = True
    _lay_out(graphs, is_best, layout)
    return layout


@hot
def _lay_out(graphs: Graphs, is_best: np.ndarray, out: _StateLayout) -> None:
    """position[s] = min(latest[s], max(length[s], the positions of the states before s))."""
    for item in range(len(graphs.cyclic)):
        begin = graphs.first_state[item]
        stop = graphs.first_state[item + 1]
        if begin == stop:
            continue
        out.latest[begin] = 0
        out.cost[begin] = 0.0
        out.visits[begin] = 1.0
        for state in range(begin, stop):
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                after = begin + graphs.target[arc]
                out.visits[after] += out.visits[state] * math.exp(-graphs.cost[arc])
                cost = out.cost[state] + graphs.cost[arc]
                if is_best[arc] or (cost < out.cost[after] and out.latest[after] == _LAST):
                    out.cost[after] = cost
                    out.length[after] = out.length[state] + (graphs.label[arc] > 0)
                if is_best[arc]:
                    out.latest[after] = out.length[after]
        for state in range(stop - 1, begin - 1, -1):
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                out.latest[state] = min(out.latest[state], out.latest[begin + graphs.target[arc]])
        for state in range(begin, stop):
            out.position[state] = min(out.latest[state], max(out.position[state], out.length[state]))
            for arc in range(graphs.first_arc[state], graphs.first_arc[state + 1]):
                after = begin + graphs.target[arc]
                out.position[after] = max(out.position[after], out.position[state])


def _stretches(graphs: Graphs, layout: _StateLayout, bounds: np.ndarray) -> Graphs:
    """The windows of pushed items. Each row of `bounds` has a range of `_keys`.

    A window has its own states in order of position, then one for all that lies after it, and then a start, whose
    ε-arcs have the probability with which each state is the first within the window.
    """
    key = _keys(owners(graphs.first_state), layout.position)
    order = np.argsort(key, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    low, high = np.searchsorted(key[order], bounds).T
    size = high - low
    first_state = offsets(size + 2)
    states = order[spans(low, size)]
    final = np.full(first_state[-1], np.inf)
    final[spans(first_state[:-1], size)] = graphs.final[states]
    final[first_state[1:] - 2] = 0

    def within(window: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return np.minimum(ranks - low[window], size[window])

    source, target = arc_ends(graphs)
    degree = np.diff(graphs.first_arc)[states]
    arcs = spans(graphs.first_arc[states], degree)
    window = np.repeat(owners(offsets(size)), degree)
    inner = (window, within(window, rank[source[arcs]]), within(window, rank[target[arcs]]))

    window, entered, chance = _crossings(graphs, layout.visits, key, bounds[:, 0])
    slots = first_state[window] + within(window, np.append(rank, len(rank))[entered])
    entry = np.bincount(slots, chance, first_state[-1])
    slots = np.flatnonzero(entry)
    window = owners(first_state)[slots]
    outer = (window, size[window] + 1, slots - first_state[window])
    start = size + 1
    is_alone = np.bincount(window)[window] == 1  # So the window of a string is a string.
    start[window[is_alone]] = outer[2][is_alone]

    window, source, target = map(np.concatenate, zip(inner, outer, strict=True))
    label = np.append(graphs.label[arcs], np.zeros(len(slots), np.int32))
    cost = np.append(graphs.cost[arcs], -np.log(entry[slots]))
    order = np.argsort(window, kind="stable")
    first_arc = offsets(np.bincount(window, minlength=len(size)))
    return build(
        Arcs(first_state, first_arc, start, source[order], target[order], label[order], cost[order], final)
    )


def _keys(item: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Numbers that sort by item, and then by position."""
    return item * (_LAST + 1) + position


def _crossings(
    graphs: Graphs, visits: np.ndarray, key: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each way to pass the start of a window: the window, the state that follows or else −1, and the probability."""
    source, target = arc_ends(graphs)
    firsts = graphs.first_state[:-1][state_counts(graphs) > 0]
    finals = np.flatnonzero(graphs.final < np.inf)
    before = np.concatenate([key[source], key[firsts] - 1, key[finals]])
    after = np.concatenate([key[target], key[firsts], key[finals] | _LAST])
    entered = np.concatenate([target, firsts, np.full(len(finals), -1)])
    chance = [
        visits[source] * np.exp(-graphs.cost),
        visits[firsts],
        visits[finals] * np.exp(-graphs.final[finals]),
    ]
    low = np.searchsorted(starts, before, "right")
    count = np.searchsorted(starts, after, "right") - low
    return spans(low, count), np.repeat(entered, count), np.repeat(np.concatenate(chance), count)
