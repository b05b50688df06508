"""`find`: the items that hold a pattern, each as a `Hit`."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rationalkernels.automata.composition import traced
from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, owners, view
from rationalkernels.automata.times import extents
from rationalkernels.formats.reading import items_like
from rationalkernels.search.patterns.expressions import acceptors
from rationalkernels.search.patterns.places import Pattern, PlaceFinder, entering
from rationalkernels.search.patterns.screening import holders, may_match
from rationalkernels.search.patterns.spelling import SPACE, Speller
from rationalkernels.search.patterns.subsets import EDGE, FIRST_NAMED, UNNAMED, Acceptor, matcher
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn
from rationalkernels.support.threads import in_threads

if TYPE_CHECKING:
    from rationalkernels.kernels.rewrite import Rewrite

_ARCS_AT_ONCE = 1 << 20
_ITEMS_AT_ONCE = 1 << 15
_CELLS_AT_ONCE = 1 << 25
_GROWTH_BY_REWRITE = 8
_MARKS = '.,;:!?…"()¿¡«»“”。、，！？'


class Hit(NamedTuple):
    """A match of a pattern. `start` and `end` are floats if they are seconds, and integers if they count symbols."""

    key: str
    probability: float
    words: str
    start: float
    end: float
    pattern: str
    item: int
    """The item's index."""


def find(
    patterns: str | Sequence[str] | Mapping[str, str],
    items: Any,
    *,
    through: Any = None,
    best: bool | None = None,
    each: bool = False,
    n_jobs: int | None = None,
) -> list[Hit]:
    """Find the items whose string has a match of a pattern, with the exact probability of that.

    Parameters
    ----------
    patterns : str, list of str, or dict from names to str
        A phrase, or any pattern without weights, such as ``"(lost | stolen) _{,2} card"``. Its words are written as the
        items are: folded, in their case if they have just one, and spelled out if they are letters.
    items : Corpus, pathlib.Path, or anything that `corpus` takes
        Acyclic strings or lattices. A Corpus has times if it was read with ``times=True``.
    through : Rewrite, grammar or path, optional
        Rewrite both the items and the pattern's words, as with ``lexicon(path)`` to match by sound.
    best : bool, optional
        Take only each string's cheapest rewrite, as `Kernel.through` does.
    each : bool, default False
        Give a hit for every place, with the probability of a match there.
    n_jobs : int, optional
        The number of threads. The default is all cores.

    Returns
    -------
    list of Hit
        Pattern by pattern, likeliest first. Each has the item's `key` and index `item`, the `probability`, the
        `pattern` or its name, and of the likeliest match its `words`, `start` and `end`. These two are seconds, as
        floats, if the item has times. Otherwise they are integers that count the symbols of that match's path.

    Raises
    ------
    RationalKernelsError
        If a pattern is malformed or matches the empty string, or if an item is cyclic.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> calls = {"a": [("i lost my card", 0.75), ("i lost my car", 0.25)], "b": [("a new card", 1.0)]}
    >>> [(hit.key, round(hit.probability, 2), hit.words, hit.start, hit.end) for hit in rk.find(". card", calls)]
    [('b', 1.0, 'new card', 1, 3), ('a', 0.75, 'my card', 2, 4)]
    """
    named = _named(patterns)
    speller = Speller(_checked(items_like(items, {"times": True})), _as_rewrite(through, best))
    search = _PatternSearch(speller, acceptors([text for _, text in named], speller), each)
    parts = list(in_threads(search.of_items, search.shares(), n_jobs))
    search.warn_of_symbols()
    found = []
    for number, (name, _) in enumerate(named):
        hits = [Hit._make([*row, name, item]) for part in parts for *row, item in part[number]]
        found += sorted(hits, key=lambda hit: -float(f"{hit.probability:.12g}"))
    return found


def _named(patterns: Any) -> list[tuple[str, str]]:
    listed = patterns if isinstance(patterns, Iterable) and not isinstance(patterns, str) else [patterns]
    named = list(listed.items()) if isinstance(listed, Mapping) else [(each, each) for each in listed]
    for _, text in named:
        if not isinstance(text, str):
            raise RationalKernelsError(
                f"a pattern cannot be {text!r:.60}. Give its text, such as 'lost _? card'."
            )
    return named


def _as_rewrite(source: Any, best: bool | None) -> "Rewrite | None":
    """Loaded as for a counter, since both add up paths."""
    if source is None:
        if best:
            raise RationalKernelsError("best chooses among rewrites, and there are none. Give --through too.")
        return None
    from rationalkernels.kernels.catalog import ngram

    counter: Any = ngram(n=1).through(source, best)
    return counter.rewrite


def _checked(items: Corpus) -> Corpus:
    if items.vectors is not None:
        raise InputError("the items are vectors, and a pattern needs strings or lattices.")
    for item in np.flatnonzero(items.graphs.cyclic):
        raise InputError(f"{place(items, item)}: is cyclic, and a match has a place only in acyclic items.")
    return items


def _bare(word: str) -> str:
    return word.strip(_MARKS).casefold() or word


class _PatternSearch:
    """Some patterns, facing one corpus. Each is composed only with the items that have the symbols it needs."""

    def __init__(self, speller: Speller, patterns: list[Acceptor], each: bool) -> None:
        self.speller = speller
        self.acceptors = patterns
        self.each = each
        self.items = speller.items
        self.symbols = self.items.symbols
        self.transducer = None
        if speller.rewrite is not None:
            self.items = speller.rewrite.prepared(self.items)
            speller.rewrite.warn_if_unfit(self.items)
            self.transducer, self.symbols = speller.rewrite.transducer(self.items)
        self.matchers = list(map(matcher, patterns))
        self.needed = [[self._label(name) for name in each.names if each.needs(name)] for each in patterns]
        self.watched = np.unique(list(itertools.chain([0], *self.needed)))
        self.is_seen = np.zeros(len(self.symbols) + 1, bool)

    def _label(self, name: str) -> int:
        """A symbol that the table lacks gets the label after its last."""
        return self.symbols.labels.get(name, len(self.symbols))

    def shares(self) -> list[tuple[int, int]]:
        """Ranges of items, each small enough to lay out at once."""
        most_items = min(_ITEMS_AT_ONCE, _CELLS_AT_ONCE // len(self.watched))
        most_arcs = _ARCS_AT_ONCE // (_GROWTH_BY_REWRITE if self.transducer else 1)
        load = offsets(np.maximum(arc_counts(self.items.graphs), most_arcs // most_items))
        cuts = np.flatnonzero(np.diff(load[:-1] // most_arcs, prepend=-1))
        return list(itertools.pairwise([*cuts.tolist(), len(self.items)]))

    def of_items(self, share: tuple[int, int]) -> list[list[tuple]]:
        """For each pattern, the fields of its hits among these items."""
        graphs, origin = self._as_matched(*share)
        candidates = self._candidates(graphs)
        wanted = np.unique(np.concatenate([np.zeros(0, np.int64), *candidates]))
        finder = PlaceFinder(entering(graphs, origin, wanted))
        hits = []
        for number, chosen in enumerate(candidates):
            found = finder.places_in(chosen, self._pattern(number), self.each) if len(chosen) else ()
            hits.append([hit for ends, arcs in found for hit in self._rows(share[0], ends, arcs)])
        return hits

    def _candidates(self, graphs: Graphs) -> list[np.ndarray]:
        """For each pattern, the items that may hold it."""
        self.is_seen[graphs.label] = True
        row = np.zeros(len(self.is_seen), np.int32)
        row[self.watched] = np.arange(len(self.watched))
        holds = holders(graphs, row, len(self.watched))
        source = owners(graphs.first_arc)
        chosen = (np.flatnonzero(holds[row[needed]].all(axis=0)) for needed in self.needed)
        return [
            may_match(graphs, source, some, self._pattern(at)) if len(some) else some
            for at, some in enumerate(chosen)
        ]

    def _as_matched(self, start: int, stop: int) -> tuple[Graphs, np.ndarray]:
        """These items after any rewrite, and for each arc the one of theirs that it stands for, or −1."""
        graphs = view(self.items.graphs, start, stop)
        if self.transducer is None:
            return graphs, np.where(graphs.label > 0, np.arange(len(graphs.label), dtype=np.int32), -1)
        graphs, origin = traced(graphs, self.transducer)
        for item in np.flatnonzero(graphs.cyclic):
            raise InputError(
                f"{place(self.items, start + item)}: {self.speller.rewrite} gives it infinitely many rewritings. "
                "Bound the number of its insertions."
            )
        return graphs, origin

    def _pattern(self, number: int) -> Pattern:
        acceptor = self.acceptors[number]
        column = np.full(len(self.symbols) + 1, UNNAMED, np.int32)
        column[list(map(self._label, acceptor.names))] = FIRST_NAMED + np.arange(len(acceptor.names))
        column[-1] = EDGE
        return Pattern(self.matchers[number], column, self._label(SPACE) if acceptor.is_of_words else 0)

    def _rows(self, start: int, ends: np.ndarray, arcs: np.ndarray) -> Iterator[tuple]:
        """A rewrite makes several arcs of one, which is listed once."""
        items = self.items
        first = offsets(ends["size"])
        is_new = np.diff(arcs, prepend=-1) != 0
        is_new[first[:-1][ends["size"] > 0]] = True
        is_new &= arcs >= 0
        first = offsets(is_new)[first]
        arcs = arcs[is_new] + items.graphs.first_arc[items.graphs.first_state[start]]
        names = [items.symbols.names[label] for label in items.graphs.label[arcs].tolist()]
        joint = "" if self.speller.are_letters else SPACE
        words = [joint.join(names[a:b]) for a, b in itertools.pairwise(first.tolist())]
        places = extents(items.times, arcs, first, np.stack([ends["start"], ends["stop"]], axis=1))
        chances = ends["chance" if self.each else "total"].tolist()
        for item, chance, text, where in zip(
            (start + ends["item"]).tolist(), chances, words, places, strict=True
        ):
            if chance:
                yield items.keys[item], chance, text, *where, item

    def warn_of_symbols(self) -> None:
        """Warn of the patterns' symbols that items also write in other ways, and of those that no item has."""
        named = {name for acceptor in self.acceptors for name in acceptor.names} - {SPACE}
        source = f"{self.items.source}: " if self.items.source else ""
        missed = []
        if self.transducer is None and not self.speller.are_letters:
            seen = itertools.compress(self.symbols.names[1:], self.is_seen[1:].tolist())
            wanted = set(map(_bare, named))
            missed = [name for name in seen if name not in named and _bare(name) in wanted]
        if missed:
            warn(
                f"{source}the pattern misses {first_few(missed)}. To match these, give --fold case,punctuation."
            )
        explained = set(map(_bare, missed))
        absent = [name for name in sorted(named) if not self.is_seen[self._label(name)]]
        if absent := [name for name in absent if _bare(name) not in explained]:
            warn(f"{source}no item has {first_few(absent)}. {self._cure()}")

    def _cure(self) -> str:
        if self.symbols.numbered:
            return "The items have bare integers for labels. Give their table with --symbols."
        if self.speller.rewrite is not None:
            return f"Check that {self.speller.rewrite} lists the pattern's words."
        if self.speller.are_letters:
            return "Check the pattern's spelling."
        return "A word that the recognizer does not know can be found by its sound, with --through 'lexicon(FILE)'."
