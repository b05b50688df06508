"""`word_arcs`: the lattice of a CTC matrix whose labels are whole words.

A state stands at a token that holds a space, in one frame. An arc between two states sums over all the alignments
that spell its word there. They are found in one pass over the frames, as in CTC's prefix beam search, except that a
prefix goes back only to the beginning of its word. The number of words grows exponentially with their length, so a
prefix is extended only if its share of the probability stays above the floor. A frame thus has at most 1 / floor.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.graphs import offsets
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.naming import symbols_of
from rationalkernels.formats.recognizers.ctc.frames import Frames
from rationalkernels.formats.recognizers.ctc.vocabulary import readable
from rationalkernels.support.errors import LimitError

_MOST_PREFIXES = 300_000

Prefix = tuple[int, str, int]
"""The state at which a word began, its letters so far, and the last frame's token."""


def word_arcs(
    items: Sequence[Frames], places: Sequence[str], texts: Sequence[str], floor: float, rate: float | None
) -> tuple[Arcs, Symbols, np.ndarray | None]:
    """The lattices of these matrices, their words and, given the frames per second, their arcs' times.

    `texts` is what each column spells.
    """
    parts = [text.split(" ") for text in texts]
    searches = []
    heard = []
    for frames, place in zip(items, places, strict=True):
        search = _Search(parts, floor, place)
        clock = _Clock(frames.edges().tolist())
        pairs = list(zip(np.exp(-frames.cost).tolist(), frames.token.tolist(), strict=True))
        first = offsets(frames.sizes).tolist()
        for frame in range(len(frames.sizes)):
            search.advance(sorted(pairs[first[frame] : first[frame + 1]], reverse=True))
            if rate:
                clock.note(frame, search)
        search.finish()
        searches.append(search)
        heard += [clock.frames_of(origin, word) for origin, _, word, _ in search.arcs] if rate else []
    found = [arc for search in searches for arc in search.arcs]
    source, target, cost = (np.array([arc[column] for arc in found]) for column in (0, 1, 3))
    symbols, label = symbols_of(readable(word) or None for _, _, word, _ in found)
    first_state = offsets([len(search.reach) for search in searches])
    final = np.full(first_state[-1], np.inf)
    final[first_state[1:] - 1] = [frames.common_cost for frames in items]
    first_arc = offsets([len(search.arcs) for search in searches])
    start = np.zeros(len(items), np.int64)
    seconds = np.reshape(heard, (-1, 2)) / rate if rate else None
    return Arcs(first_state, first_arc, start, source, target, label, cost, final), symbols, seconds


class _Clock:
    """When the letters of each word were heard: a prefix ends in the frame in which its last token is likeliest."""

    def __init__(self, edges: list[int]) -> None:
        self.edges = edges
        self.likeliest: dict[tuple[int, str], tuple[float, int]] = {}

    def note(self, frame: int, search: "_Search") -> None:
        for (origin, letters, token), share in search.prefixes.items():
            if search.parts[token][-1] and share > self.likeliest.get((origin, letters), (0, 0))[0]:
                self.likeliest[origin, letters] = share, frame

    def frames_of(self, origin: int, word: str) -> tuple[float, float]:
        heard = (self.likeliest.get((origin, word[:size])) for size in range(1, len(word) + 1))
        frames = [frame for _, frame in filter(None, heard)]
        return (self.edges[min(frames)], self.edges[max(frames) + 1]) if frames else (math.nan, math.nan)


class _Search:
    """The lattice of one matrix, as it grows frame by frame. `parts` are the tokens, split at their spaces."""

    def __init__(self, parts: list[list[str]], floor: float, place: str) -> None:
        self.parts = parts
        self.floor = floor
        self.place = place
        self.arcs: list[tuple[int, int, str, float]] = []
        self.reach = [0.0]
        """For each state, the cost of all paths to it."""
        self.prefixes: dict[Prefix, float] = {(0, "", -1): 1.0}
        """The weight of all paths to each prefix, as a share of their total."""
        self.total_cost = 0.0

    def advance(self, tokens: list[tuple[float, int]]) -> None:
        """Takes one frame: the probability and the column of each token, the likeliest first."""
        # The likeliest extension survives, however flat the frame is.
        least = min(self.floor, max(self.prefixes.values()) * tokens[0][0])
        extended: dict[Prefix, float] = defaultdict(float)
        ended: dict[int, dict[tuple[int, str], float]] = defaultdict(lambda: defaultdict(float))
        count = 0
        for (origin, letters, last), share in self.prefixes.items():
            for probability, token in tokens:
                weight = share * probability
                if weight < least or not weight or (count and weight < self.floor):
                    break
                count += 1
                parts = self.parts[token]
                if token == last:
                    extended[origin, letters, token] += weight
                elif len(parts) == 1:
                    extended[origin, letters + parts[0], token] += weight
                else:
                    ended[token][origin, letters + parts[0]] += weight
            if count > _MOST_PREFIXES:
                raise LimitError(
                    f"{self.place}: its tokens spell more than {_MOST_PREFIXES:,} words at one frame. "
                    f"Raise --token-floor above {self.floor:g}, or leave out --tokens words."
                )
        for token, words in ended.items():
            state = self._end_words(words)
            for word in self.parts[token][1:-1]:  # A token may hold whole words.
                self.arcs.append((state, state + 1, word, 0.0))
                self.reach.append(self.reach[state])
                state += 1
            extended[state, self.parts[token][-1], token] = sum(words.values())
        total = sum(extended.values())
        self.total_cost -= math.log(total)
        self.prefixes = {prefix: weight / total for prefix, weight in extended.items()}

    def finish(self) -> None:
        """Ends all words at one last state."""
        words: dict[tuple[int, str], float] = defaultdict(float)
        for (origin, letters, _), share in self.prefixes.items():
            words[origin, letters] += share
        self._end_words(words)

    def _end_words(self, words: dict[tuple[int, str], float]) -> int:
        """Adds a state with an arc for each word, given by its origin and letters. Returns the state."""
        state = len(self.reach)
        for (origin, word), weight in words.items():
            self.arcs.append((origin, state, word, self.total_cost - math.log(weight) - self.reach[origin]))
        self.reach.append(self.total_cost - math.log(sum(words.values())))
        return state
