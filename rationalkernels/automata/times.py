"""When each arc was said. `carried` takes times through any operation that moves arcs, and `aligned` to other words.

`extents` gives the places that users see. Times stand beside the `Graphs`, so no engine sees them.
They are seconds in an array with the columns start and end,
and NaN where the file has none.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.graphs import Graphs

Rebuild = Callable[[np.ndarray], Graphs]
"""Makes graphs of some arcs, given their labels. It may drop, copy and sort arcs, but must not look at the labels."""


class ArcTimes(NamedTuple):
    """The times of the arcs of one `Graphs`."""

    seconds: np.ndarray
    target: np.ndarray
    """That very array of the graphs. An operation that makes other arcs makes another, so stale times are known."""


def carried(
    rebuild: Rebuild, label: np.ndarray, seconds: np.ndarray | None
) -> tuple[Graphs, ArcTimes | None]:
    """Return `rebuild(label)` and the times of its arcs, which are found by giving it arc numbers for labels."""
    if seconds is None:
        return rebuild(label), None
    graphs = rebuild(np.arange(len(label), dtype=np.int32))
    arcs = graphs.label
    return graphs._replace(label=label[arcs].astype(np.int32)), ArcTimes(seconds[arcs], graphs.target)


def untimed(count: int) -> np.ndarray:
    """Return the seconds of so many arcs that have no times."""
    return np.full((count, 2), np.nan)


def extents(times: ArcTimes | None, arcs: np.ndarray, first: np.ndarray, counts: np.ndarray) -> list[Any]:
    """Return the start and the end of each run `arcs[first[i]:first[i+1]]`.

    They are seconds, to the millisecond, or else the integers `counts[i]` if none of these arcs has times.
    """
    places = counts.tolist()
    runs = np.flatnonzero(np.diff(first))
    if times is not None and len(runs):
        starts = np.fmin.reduceat(times.seconds[arcs, 0], first[runs]).round(3)
        ends = np.fmax.reduceat(times.seconds[arcs, 1], first[runs]).round(3)
        for run, start, end in zip(runs.tolist(), starts.tolist(), ends.tolist(), strict=True):
            if start <= end:
                places[run] = [start, end]
    return places


def aligned(symbols: Sequence[Hashable], timed: Sequence[Hashable], seconds: np.ndarray) -> np.ndarray:
    """Return times for `symbols`, from a similar string whose symbols have these `seconds`.

    A run that differs shares the times of the run that it replaces, and an inserted one takes the gap.
    """
    from rapidfuzz.distance import Indel

    result = untimed(len(symbols))
    done = taken = 0
    for block in Indel.opcodes(symbols, timed).as_matching_blocks() if len(timed) else ():
        own, replaced = block.a - done, block.b - taken
        if own and replaced:
            steps = np.arange(own + 1) * replaced
            result[done : block.a, 0] = seconds[taken + steps[:-1] // own, 0]
            result[done : block.a, 1] = seconds[taken + (steps[1:] - 1) // own, 1]
        elif own:
            before = seconds[taken - 1, 1] if taken else seconds[0, 0]
            after = seconds[taken, 0] if taken < len(timed) else before
            result[done : block.a] = sorted([before, after])
        done, taken = block.a + block.size, block.b + block.size
        result[block.a : done] = seconds[block.b : taken]
    return result
