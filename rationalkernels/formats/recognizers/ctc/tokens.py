"""`token_arcs`: the lattice of a CTC matrix whose labels are the model's tokens. Each alignment is one path.

There is a state for each token of each frame, which says "this token came last". An arc into it has the token's
cost, and its label unless the token is repeated. The ε-arcs stay, since removing them would join every two frames
of a pause.

Joining all tokens of one frame to all of the next takes m × n arcs. Where that is many, the two frames are joined
by two ladders, one that climbs the columns and one that descends. Each rung either takes its token or goes on by ε.
A state enters each ladder just past its own token, and so reaches every other token by exactly one path.
"""

from collections.abc import Sequence

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.graphs import offsets, owners
from rationalkernels.formats.recognizers.ctc.frames import Frames
from rationalkernels.support.jit import hot, inline


def token_arcs(
    items: Sequence[Frames], label_of: np.ndarray, rate: float | None
) -> tuple[Arcs, np.ndarray | None]:
    """The lattices of these matrices and, given the frames per second, their arcs' times.

    `label_of` has the label of each column, which is 0 for the blank.
    """
    sizes = np.concatenate([item.sizes for item in items])
    first_frame = offsets([len(item.sizes) for item in items])
    before = np.roll(sizes, 1)
    before[first_frame[:-1][first_frame[:-1] < len(sizes)]] = 1  # The start state.
    ladder_arcs = 3 * before + 4 * sizes
    has_ladders = before * sizes > 2 * ladder_arcs
    first_in_frame = offsets(sizes + 2 * sizes * has_ladders)
    first_state = first_in_frame[first_frame] + np.arange(len(items) + 1)
    most = np.where(has_ladders, ladder_arcs, before * sizes).sum()
    arcs = Arcs(
        first_state=first_state,
        first_arc=np.zeros(len(items) + 1, np.int64),
        start=np.zeros(len(items), np.int64),
        source=np.empty(most, np.int32),
        target=np.empty(most, np.int32),
        label=np.empty(most, np.int32),
        cost=np.empty(most),
        final=np.full(first_state[-1], np.inf),
    )
    token = np.concatenate([item.token for item in items])
    cost = np.concatenate([item.cost for item in items])
    common_cost = np.array([item.common_cost for item in items], np.float64)
    _join_frames(first_frame, offsets(sizes), has_ladders, token, label_of[token], cost, common_cost, arcs)
    used = arcs.first_arc[-1]
    arcs = arcs._replace(
        source=arcs.source[:used], target=arcs.target[:used], label=arcs.label[:used], cost=arcs.cost[:used]
    )
    if rate is None:
        return arcs, None
    frame = owners(first_in_frame)[first_in_frame[first_frame][owners(arcs.first_arc)] + arcs.target - 1]
    edges = [item.edges() for item in items]
    return arcs, np.concatenate([np.stack([each[:-1], each[1:]], axis=1) for each in edges])[frame] / rate


@inline
def _add(out: Arcs, arc: int, source: int, target: int, label: int, cost: float) -> int:
    """Writes one arc, and returns the index of the next."""
    out.source[arc] = source
    out.target[arc] = target
    out.label[arc] = label
    out.cost[arc] = cost
    return arc + 1


@hot
def _join_frames(
    first_frame: np.ndarray,
    first_token: np.ndarray,
    has_ladders: np.ndarray,
    token: np.ndarray,
    label: np.ndarray,
    cost: np.ndarray,
    common_cost: np.ndarray,
    out: Arcs,
) -> None:
    """Fills in the arcs. The states of a frame are its rungs up, its rungs down, and then its tokens."""
    arc = 0
    for item in range(len(out.start)):
        earlier = 0  # The first of the states that the frame is entered from, and their number.
        count = 1
        for frame in range(first_frame[item], first_frame[item + 1]):
            begin = first_token[frame]
            size = first_token[frame + 1] - begin
            up = earlier + count
            down = up + size
            states = down + size if has_ladders[frame] else up
            rung = 0
            for k in range(count):
                last = token[begin - count + k] if frame > first_frame[item] else -1
                if not has_ladders[frame]:
                    for j in range(size):
                        written = 0 if token[begin + j] == last else label[begin + j]
                        arc = _add(out, arc, earlier + k, states + j, written, cost[begin + j])
                    continue
                while rung < size and token[begin + rung] < last:
                    rung += 1
                above = rung
                if rung < size and token[begin + rung] == last:
                    arc = _add(out, arc, earlier + k, states + rung, 0, cost[begin + rung])
                    above += 1
                if above < size:
                    arc = _add(out, arc, earlier + k, up + above, 0, 0.0)
                if rung > 0:
                    arc = _add(out, arc, earlier + k, down + size - rung, 0, 0.0)
            for step in range(states - up):
                j = step if step < size else 2 * size - 1 - step
                arc = _add(out, arc, up + step, states + j, label[begin + j], cost[begin + j])
                if (step + 1) % size:
                    arc = _add(out, arc, up + step, up + step + 1, 0, 0.0)
            earlier = states
            count = size
        for k in range(count):
            out.final[out.first_state[item] + earlier + k] = common_cost[item]
        out.first_arc[item + 1] = arc
