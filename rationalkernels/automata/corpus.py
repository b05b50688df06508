"""`Corpus`: lattices with their keys and one symbol table.

`concatenate` joins corpora, `compacted` drops unused symbols, and `rebuilt` gives items other arcs.
`distances` and `factored` sum over paths.
`field_of` finds a field, `from_vectors` makes one of numbers, and `field_contents` lists what the fields hold.
`place`, `find_label` and `bare_integers_error` help to word error messages about items.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, overload

import numpy as np

from rationalkernels.automata import weights
from rationalkernels.automata.distance import at_starts, to_final
from rationalkernels.automata.graphs import Graphs, are_chains, chains, join, take, view
from rationalkernels.automata.lattice import Lattice, divergence_error
from rationalkernels.automata.nbest import best_strings
from rationalkernels.automata.symbols import EPSILON, Symbols, merge
from rationalkernels.automata.times import ArcTimes, Rebuild, carried, untimed
from rationalkernels.support.errors import (
    InputError,
    LimitError,
    RationalKernelsError,
    first_few,
    require_choice,
    warn,
)

WEIGHTS = ("posterior", "raw", "ignore")


@dataclass(frozen=True, eq=False, repr=False)
class Corpus:
    """A sequence of lattices, with their keys and one symbol table.

    Make one with `rk.read` from files, or with `rk.corpus` from Python objects. It is immutable, and indexes like
    an array: an integer or a key gives a `Lattice`, and a slice, a mask or a list of indices or keys gives a
    `Corpus`. The operator `+` joins two corpora, matching their symbols by name.

    Parameters
    ----------
    keys : tuple of str
        The name of each item.
    graphs : Graphs
        The states and arcs of all items, in flat arrays.
    symbols : Symbols
        The name of each arc label.
    source : str, default=""
        Where the items come from, for messages.
    labels : tuple of str, optional
        The class of each item, if the file gives one.
    options : mapping, optional
        The arguments of `rk.read` that shaped the items, as JSON values. A model keeps them.
    fields : mapping of str to Corpus, optional
        Further strings, lattices or vectors by name, one for each item. `k.on(name)` is a kernel on one of them.
    vectors : ndarray of shape (n_items, n_numbers), optional
        In a field of numbers, each item's vector. Its lattices are then empty strings.
    defaulted : frozenset of str, optional
        The options that were left to their defaults. A model may put its own in their place.
    column_names : tuple of str, optional
        In a field, the names of the table's columns that it came from.
    times : ArcTimes, optional
        When each arc was said, if the items were read with ``times=True``. No kernel looks at them.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> calls = rk.corpus({"first": "lost card", "second": "new card please"})
    >>> calls
    <Corpus: 2 items, 5 arcs, 4 symbols>
    >>> calls[1].best_path()
    ['new', 'card', 'please']
    >>> (calls[1:] + calls[:1]).keys
    ('second', 'first')
    >>> unsure = rk.corpus([[("lost card", 0.75), ("lost cart", 0.25)]])
    >>> [(text, round(probability, 2)) for text, probability in unsure.nbest(2)[0]]
    [('lost card', 0.75), ('lost cart', 0.25)]
    >>> unsure.pruned(1).nbest(2) == unsure.best_paths().nbest(2)
    True
    """

    keys: tuple[str, ...]
    graphs: Graphs
    symbols: Symbols
    source: str = ""
    labels: tuple[str, ...] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    fields: Mapping[str, "Corpus"] = field(default_factory=dict)
    vectors: np.ndarray | None = None
    defaulted: frozenset[str] = frozenset()
    column_names: tuple[str, ...] = ()
    times: ArcTimes | None = None

    def __post_init__(self) -> None:
        """An operation that makes other arcs, and has not `carried` the times to them, loses the times."""
        if self.times is not None and self.times.target is not self.graphs.target:
            object.__setattr__(self, "times", None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of commit ea6ad73 have no fields."""
        vars(self).update({"fields": {}} | state)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def shape(self) -> tuple[int]:
        """The number of items, as a 1-tuple. It lets scikit-learn split a corpus like an array."""
        return (len(self),)

    @property
    def lattices(self) -> list[Lattice]:
        """The items, as a list."""
        return list(self)

    def __iter__(self) -> Iterator[Lattice]:
        return (self[item] for item in range(len(self)))

    @overload
    def __getitem__(self, index: int | np.integer | str) -> Lattice: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, index: slice | Sequence[int | str] | np.ndarray) -> "Corpus": ...
    def __getitem__(self, index: Any) -> "Lattice | Corpus":
        if isinstance(index, tuple) and len(index) == 2 and index[1] is Ellipsis:  # as scikit-learn asks
            index = index[0]
        if isinstance(index, str):
            (index,) = positions(self, [index])
        if isinstance(index, int | np.integer):
            item = range(len(self))[operator.index(index)]
            graph = view(self.graphs, item, item + 1)
            return Lattice(self.keys[item], graph, self.symbols, self.options, self.defaulted)
        if not isinstance(index, slice) and len(index) and isinstance(next(iter(index)), str):
            index = positions(self, index)
        if isinstance(index, slice) and (run := range(len(self))[index]) and run.step == 1:
            select = partial(view, start=run.start, stop=run.stop)  # Consecutive items need no copy.
        else:
            index = np.arange(len(self))[index]
            select = partial(take, items=index)
        graphs, times = self._moved(select)
        return replace(
            self,
            keys=_selected(self.keys, index),
            graphs=graphs,
            times=times,
            labels=None if self.labels is None else _selected(self.labels, index),
            fields={name: each[index] for name, each in self.fields.items()},
            vectors=None if self.vectors is None else self.vectors[index],
        )

    def _moved(self, change: Callable[[Graphs], Graphs]) -> tuple[Graphs, ArcTimes | None]:
        """The graphs after a change that does not look at their labels, and their times."""
        if self.times is None:
            return change(self.graphs), None
        return carried(
            lambda label: change(self.graphs._replace(label=label)), self.graphs.label, self.times.seconds
        )

    def __add__(self, other: "Corpus") -> "Corpus":
        if not isinstance(other, Corpus):
            return NotImplemented
        if unshared := sorted(self.fields.keys() ^ other.fields.keys()):
            raise InputError(
                f"only one of the two corpora has the field {first_few(unshared)}. Give both the same fields."
            )
        if differing := _read_differently(self, other):
            warn(
                f"the two corpora were read with different values of {first_few(differing)}, so their items are "
                "not alike, and a model can keep only one reading. Read both with the same options."
            )
        return concatenate([self, other])

    def __repr__(self) -> str:
        if self.vectors is not None:
            return f"<Corpus: {len(self):,} vectors of length {self.vectors.shape[1]:,}>"
        sizes = f"{len(self):,} items, {len(self.graphs.label):,} arcs, {len(self.symbols) - 1:,} symbols"
        return (
            f"<Corpus: {sizes}; fields {first_few(list(self.fields))}>"
            if self.fields
            else f"<Corpus: {sizes}>"
        )

    def nbest(self, n: int) -> list[list[tuple[str, float]]]:
        """List each item's `n` most probable distinct strings, best first, each with its probability.

        A string's probability is the sum over all paths that spell it, as a share of the item's total weight. Words
        are joined by spaces, and characters by nothing. An item with no path has an empty list. One that is cyclic, or
        too uncertain for an exact search, is refused.
        """
        if not isinstance(n, int | np.integer) or n < 1:
            raise RationalKernelsError(f"n cannot be {n!r}. Give a number of strings, 1 or more.")
        for item in np.flatnonzero(self.graphs.cyclic).tolist():
            raise InputError(f"{place(self, item)}: is cyclic, and n-best strings need acyclic items.")
        joint = " " if self.options.get("tokens", "words") in ("words", "mixed") else ""
        lists = []
        for item, lattice in enumerate(factored(self)[0]):
            if (strings := best_strings(lattice.graph, n)) is None:
                raise LimitError(
                    f"{place(self, item)}: has too many strings of similar probability to find the best {n:,}. "
                    "Prune it, or ask for fewer."
                )
            lists.append(
                [(joint.join(self.symbols[k] for k in labels), chance) for labels, chance in strings]
            )
        return lists

    def best_paths(self) -> "Corpus":
        """Keep only the cheapest path of each item. It keeps its cost until it is `reweighted`."""
        graphs, times = self._moved(partial(weights.best_paths, best=distances(self, tropical=True)))
        return replace(self, graphs=graphs, times=times)

    def pruned(self, beam: float) -> "Corpus":
        """Drop the arcs whose every path costs over `beam` more than the best. The others keep their costs."""
        if math.isnan(beam) or beam < 0:
            raise RationalKernelsError(
                f"prune cannot be {beam}. Give a beam: a cost of 0 or more, such as 6."
            )
        graphs, times = self._moved(partial(weights.pruned, best=distances(self, tropical=True), beam=beam))
        return replace(self, graphs=graphs, times=times)

    def reweighted(self, how: str) -> "Corpus":
        """Change the weights of the paths.

        "posterior" scales each item so that its paths sum to 1, "raw" changes nothing, and "ignore" gives every path a
        weight of 1.
        """
        require_choice("weights", how, WEIGHTS)
        if how == "ignore":
            return replace(self, graphs=weights.unweighted(self.graphs))
        return self if how == "raw" else factored(self)[0]


def positions(corpus: Corpus, keys: Iterable[str]) -> list[int]:
    """Return the index of the item with each key. Raise `InputError` for a key that no item has, or several."""
    wanted = list(keys)
    found = {key: position for position, key in enumerate(corpus.keys)}
    source = corpus.source or "The corpus"
    if missing := [key for key in wanted if key not in found]:
        raise InputError(
            f"{source}: has no item {first_few(missing)}. Its keys are {first_few(corpus.keys)}."
        )
    counts = Counter(corpus.keys)
    if repeated := [key for key in wanted if counts[key] > 1]:
        raise InputError(f"{source}: several items have the key {first_few(repeated)}. Give each its own.")
    return [found[key] for key in wanted]


def _read_differently(first: Corpus, second: Corpus) -> list[str]:
    """The options that shaped one corpus, and would have changed the other."""
    differing = set()
    are_letters = all(len(name) == 1 for each in (first, second) for name in each.symbols.names[1:])
    for one, other in ((first, second), (second, first)):
        names = ["fold", "uppercase"] if are_letters else ["tokens", "fold", "uppercase"]
        if not are_chains(other.graphs):
            names += ["scale", "prune", "best_path", "weights"]
        for name in names:
            value = one.options.get(name)
            if_unset = value if name in ("tokens", "weights") or value in (False, "none") else None
            if len(other) and value is not None and other.options.get(name, if_unset) != value:
                differing.add(name)
    return sorted(differing)


def _selected(values: tuple[str, ...], index: slice | np.ndarray) -> tuple[str, ...]:
    return values[index] if isinstance(index, slice) else tuple(map(values.__getitem__, index.tolist()))


def from_vectors(keys: Sequence[str], vectors: np.ndarray, source: str = "") -> Corpus:
    """Return a field of numbers, given an array with a row for each key. Raise `InputError` unless all are finite."""
    graphs = chains(np.zeros(0, np.int32), np.zeros(len(keys), np.int64))
    result = Corpus(
        tuple(keys), graphs, Symbols([EPSILON]), source, vectors=np.array(vectors, float, order="C")
    )
    for item in np.flatnonzero(~np.isfinite(vectors).all(axis=1)):
        raise InputError(f"{place(result, item)}: has a number that is missing or infinite. Fill it in.")
    return result


def in_columns(field: Corpus, names: Sequence[str]) -> Corpus:
    """Return the numbers of these columns, in this order. A field whose numbers have no names stays as it is."""
    if (
        field.vectors is None
        or len(field.column_names) != field.vectors.shape[1]
        or field.column_names == tuple(names)
    ):
        return field
    found = {name.casefold(): at for at, name in enumerate(field.column_names)}
    found |= {name: at for at, name in enumerate(field.column_names)}
    order = [found.get(name, found.get(name.casefold())) for name in names]
    if missing := [name for name, at in zip(names, order, strict=True) if at is None]:
        raise InputError(
            f"lacks the column {first_few(missing)}. It has {first_few(field.column_names)}. Add or rename it."
        )
    return replace(
        field, vectors=np.ascontiguousarray(field.vectors[:, np.array(order)]), column_names=tuple(names)
    )


def field_of(corpus: Corpus, name: str) -> Corpus:
    """Return the field of this name. Raise `InputError` if the items lack it."""
    if name not in corpus.fields:
        others = f" They have {first_few(list(corpus.fields))}." if corpus.fields else ""
        raise InputError(
            f"the items lack the field {name!r}.{others} Give it with --field {name}=FILE "
            "(in Python, rk.corpus(items, fields=...))."
        )
    return corpus.fields[name]


def field_contents(corpus: Corpus) -> tuple[list[Any], list[np.ndarray]]:
    """Return all that the fields hold, as JSON values and arrays, for a digest. Both are empty if there are none."""
    descriptions: list[Any] = []
    arrays: list[np.ndarray] = []
    for name, each in sorted(corpus.fields.items()):
        descriptions.append([name, each.symbols.names])
        arrays += each.graphs if each.vectors is None else [each.vectors]
    return descriptions, arrays


def place(corpus: Corpus, item: int | np.integer) -> str:
    """Return how a message names an item, such as `calls.far, item 'first'`."""
    name = f"item {corpus.keys[item]!r}"
    return f"{corpus.source}, {name}" if corpus.source else name


def find_label(corpus: Corpus, labels: Sequence[int]) -> tuple[str, str]:
    """Find the first arc with one of these labels. Return its item's `place` and its symbol, shortened if long."""
    graphs = corpus.graphs
    arc = np.flatnonzero(np.isin(graphs.label, labels))[0]
    item = int(np.searchsorted(graphs.first_arc[graphs.first_state], arc, "right")) - 1
    name = corpus.symbols[graphs.label[arc]]
    return place(corpus, item), name if len(name) <= 40 else name[:40] + "…"


def distances(corpus: Corpus, tropical: bool) -> np.ndarray:
    """Return each state's shortest distance. Raise `DivergenceError`, naming the item, if a sum diverges."""
    distance = to_final(corpus.graphs, tropical)
    if corpus.graphs.cyclic.any():
        for item in np.flatnonzero(np.isneginf(at_starts(corpus.graphs, distance))):
            raise divergence_error(place(corpus, item), tropical)
    return distance


def factored(corpus: Corpus, tropical: bool = False) -> tuple[Corpus, np.ndarray]:
    """Return the items divided by their total weight, and each total as a cost (inf if there is no path)."""
    distance = distances(corpus, tropical)
    graphs = weights.pushed(corpus.graphs, distance) if distance.any() else corpus.graphs
    return replace(corpus, graphs=graphs), at_starts(corpus.graphs, distance)


def rebuilt(
    corpus: Corpus, rebuild: Rebuild, label: np.ndarray, copies: np.ndarray, symbols: Symbols
) -> Corpus:
    """Return the items with the graphs `rebuild(label)`, where arc a gives way to the next `copies[a]` of the labels.

    Those share its times.
    """
    seconds = None if corpus.times is None else np.repeat(corpus.times.seconds, copies, axis=0)
    graphs, times = carried(rebuild, label, seconds)
    return replace(corpus, graphs=graphs, symbols=symbols, times=times)


def compacted(corpus: Corpus) -> Corpus:
    """Return the same items with a table of only the symbols that they use, in alphabetical order."""
    if corpus.symbols.is_compact_for(corpus.graphs.label):
        return corpus
    seen = np.zeros(len(corpus.symbols), bool)
    seen[corpus.graphs.label] = True
    names = corpus.symbols.names
    used = sorted((np.flatnonzero(seen[1:]) + 1).tolist(), key=names.__getitem__)
    relabeling = np.zeros(len(names), np.int32)
    relabeling[used] = np.arange(1, len(used) + 1)
    symbols = Symbols([EPSILON, *map(names.__getitem__, used)], corpus.symbols.numbered)
    graphs = corpus.graphs._replace(label=relabeling.take(corpus.graphs.label))
    symbols.note_compact_for(graphs.label)
    return replace(corpus, graphs=graphs, symbols=symbols)


def bare_integers_error(numbered: str, named: str) -> InputError:
    """Return the error for two inputs, named as given, of which only the second has a symbol table."""
    return InputError(
        f"{numbered} has bare integers for labels and {named} has symbols, so they cannot be matched. "
        "Give the table of the integers with --symbols (in Python, symbols=)."
    )


def concatenate(corpora: Iterable[Corpus]) -> Corpus:
    """Return one corpus with all the items, in order. Symbols are matched by name, never by label.

    The result has a field only if every part has. A part without labels gets empty ones, and each option comes from
    the first part that has it. Raises `InputError` if some parts have named symbols and others have bare integers, or
    vectors of another length.
    """
    parts = list(corpora)
    if len(parts) == 1:
        return parts[0]
    if parts and parts[0].column_names:
        parts = [in_columns(part, parts[0].column_names) for part in parts]
    vectors = _joined_vectors(parts)
    by_numbered = {part.symbols.numbered: part for part in parts if len(part.symbols) > 1}
    if len(by_numbered) == 2:
        raise bare_integers_error(
            by_numbered[True].source or "One input", by_numbered[False].source or "another"
        )
    if parts and all(part.symbols is parts[0].symbols for part in parts):
        symbols = parts[0].symbols
        graphs = [part.graphs for part in parts]
    else:
        symbols, relabelings = merge([part.symbols for part in parts], numbered=True in by_numbered)
        graphs = [
            part.graphs._replace(label=new[part.graphs.label])
            for part, new in zip(parts, relabelings, strict=True)
        ]
    labels = None
    if any(part.labels is not None for part in parts):
        labels = tuple(label for part in parts for label in part.labels or [""] * len(part))
    sources = list(dict.fromkeys(part.source for part in parts if part.source))
    if len(sources) > 2:
        sources = [sources[0], f"{len(sources) - 1:,} more files"]
    joined = join(graphs)
    return Corpus(
        keys=tuple(key for part in parts for key in part.keys),
        graphs=joined,
        symbols=symbols,
        source=" and ".join(sources),
        labels=labels,
        options={name: value for part in reversed(parts) for name, value in part.options.items()},
        fields=_joined_fields(parts) if parts else {},
        vectors=vectors,
        defaulted=frozenset().union(*(part.defaulted for part in parts)),
        column_names=parts[0].column_names if parts else (),
        times=_joined_times(parts, joined),
    )


def _joined_times(parts: list[Corpus], joined: Graphs) -> ArcTimes | None:
    if not any(part.times for part in parts):
        return None
    seconds = [part.times.seconds if part.times else untimed(len(part.graphs.label)) for part in parts]
    return ArcTimes(np.concatenate(seconds), joined.target)


def contents_text(width: int | None) -> str:
    """Return how a message names what a field holds, given the length of its vectors, or None if it has none."""
    return "strings or lattices" if width is None else f"vectors of length {width:,}"


def vector_width(corpus: Corpus) -> int | None:
    """Return the length of the items' vectors, or None if they are strings or lattices."""
    return None if corpus.vectors is None else corpus.vectors.shape[1]


def _joined_vectors(parts: list[Corpus]) -> np.ndarray | None:
    widths = list(dict.fromkeys(map(vector_width, parts)))
    if len(widths) > 1:
        raise InputError(
            f"some items have {contents_text(widths[0])} and others {contents_text(widths[1])}. Give all the same."
        )
    blocks = [part.vectors for part in parts if part.vectors is not None]
    return np.concatenate(blocks) if blocks else None


def _joined_fields(parts: list[Corpus]) -> dict[str, Corpus]:
    fields = {}
    for name in parts[0].fields:
        if all(name in part.fields for part in parts):
            try:
                fields[name] = concatenate(part.fields[name] for part in parts)
            except InputError as error:
                raise InputError(f"the field {name!r}: {error}") from None
    return fields
