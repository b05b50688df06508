"""`corpus`: a Corpus from Python objects. Every kernel call passes its arguments through it."""

import os
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.automata.graphs import join
from rationalkernels.automata.lattice import Lattice
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.lattices.far import FstCollector
from rationalkernels.formats.lattices.symbol_table import as_table
from rationalkernels.formats.naming import with_table
from rationalkernels.formats.options import TOKENS, Options, limits_from
from rationalkernels.formats.strings import from_strings, from_tokens, is_token
from rationalkernels.support.errors import InputError, require_choice

_ITEMS = "strings, token lists, Lattices or pynini.Fst"


def corpus(
    items: Any, *, tokens: str = "words", symbols: Any = None, keys: Iterable[object] | None = None
) -> Corpus:
    """Make a Corpus from Python objects.

    Parameters
    ----------
    items : list, array, Series, dict or Corpus
        Strings, token lists, Lattices or ``pynini.Fst``, in any mix. An FST keeps its weights, and a
        transducer gives its output side. A Corpus is returned as it is.
    tokens : {"words", "chars"}, default "words"
        How a string is split.
    symbols : path, pynini.SymbolTable or dict, optional
        The symbol table for FSTs that have none. If the first FST has a table, that one is used.
    keys : iterable, optional
        One key per item. The default is a dict's keys, a Lattice's own key, or the position from 0.

    Returns
    -------
    Corpus
        The items, in the order given.

    Raises
    ------
    RationalKernelsError
        If an item is missing or of another type, or if the numbers of keys and items differ.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> calls = rk.corpus({"c1": "my card broke", "c2": ["new york", "bank"]})
    >>> calls.keys
    ('c1', 'c2')
    >>> calls[1].best_path()
    ['new york', 'bank']
    """
    require_choice("tokens", tokens, TOKENS)
    table = as_table(symbols)
    if isinstance(items, Corpus):
        result = with_table(items, table)
    else:
        if isinstance(items, Mapping):
            keys = items.keys() if keys is None else keys
            items = list(items.values())
        result = _converted(_listed(items), tokens, table)
    if keys is None:
        return result
    names = tuple(map(str, keys))
    if len(names) != len(result):
        raise InputError(f"There are {len(names):,} keys for {len(result):,} items. Give one for each.")
    return replace(result, keys=names)


def _listed(items: Any) -> list[Any]:
    """The items as a list. Refuses what is one item, or a table."""
    if isinstance(items, str | os.PathLike):
        raise InputError(
            f"Expected a list of items, not the one string {excerpt(str(items))}. "
            "Put it in a list or, if it names a file, pass rk.read(path)."
        )
    if isinstance(items, Lattice) or hasattr(items, "num_arcs"):
        raise InputError("Expected a list of items, not one lattice. Put it in a list.")
    shape = getattr(items, "shape", (0,))
    if hasattr(items, "columns") or hasattr(items, "tocsr") or len(shape) not in (1, 2) or shape[1:] == (1,):
        raise InputError(f"Expected a list of {_ITEMS}, not a table of shape {shape}. Pass one column.")
    if isinstance(items, bytes | bytearray | Set) or not isinstance(items, Iterable):
        raise InputError(f"Expected a list of {_ITEMS}, not {_described(items)}.")
    return items.tolist() if hasattr(items, "tolist") else list(items)


def _described(value: object) -> str:
    """A wrong value as a message names it."""
    if isinstance(value, bytes | bytearray):
        return "bytes, which must be decoded first"
    if (
        value is None
        or type(value).__name__ in ("NAType", "NaTType")
        or (isinstance(value, float) and value != value)
    ):
        return f"a missing value ({value})"
    return f"the {type(value).__name__} {excerpt(str(value))}"


def _kind(example: object, position: int) -> str:
    if isinstance(example, str):
        return "string"
    if isinstance(example, Lattice):
        return "lattice"
    if hasattr(example, "write_to_string") and hasattr(example, "num_arcs"):
        return "fst"
    if isinstance(example, Sequence | np.ndarray) and not isinstance(example, bytes | bytearray):
        return "tokens"
    raise InputError(f"Item {position} is {_described(example)}. Items are {_ITEMS}.")


def _converted(items: list[Any], tokens: str, table: Mapping[int, str] | None) -> Corpus:
    """Items of one kind are converted together, and then put back in order."""
    kinds: dict[type, str] = {}
    groups: dict[str, list[int]] = {}
    for position, item in enumerate(items):
        if type(item) not in kinds:
            kinds[type(item)] = _kind(item, position)
        groups.setdefault(kinds[type(item)], []).append(position)
    parts = []
    for kind, positions in (groups or {"string": []}).items():
        members = [items[position] for position in positions]
        keys = tuple(map(str, positions))
        if kind == "string":
            parts.append(Corpus(keys, *from_strings(members, tokens), options={"tokens": tokens}))
        elif kind == "tokens":
            parts.append(_from_token_lists(members, keys))
        else:
            part = _from_lattices(members) if kind == "lattice" else _from_fsts(members, keys, table)
            parts.append(with_table(part, table))
    if len(parts) == 1:
        return parts[0]
    return concatenate(parts)[np.argsort(np.concatenate(list(groups.values())))]


def _from_token_lists(lists: list[Any], keys: tuple[str, ...]) -> Corpus:
    lists = [np.atleast_1d(each).tolist() if isinstance(each, np.ndarray) else each for each in lists]
    try:
        return Corpus(keys, *from_tokens(lists))
    except TypeError:
        pairs = ((key, token) for key, each in zip(keys, lists, strict=True) for token in each)
        key, token = next(pair for pair in pairs if not is_token(pair[1]))
        raise InputError(f"Item {key} holds {_described(token)}. Tokens are strings or integers.") from None


def _from_lattices(lattices: list[Lattice]) -> Corpus:
    if all(lattice.symbols is lattices[0].symbols for lattice in lattices):
        graphs = join([lattice.graph for lattice in lattices])
        return Corpus(tuple(lattice.key for lattice in lattices), graphs, lattices[0].symbols)
    return concatenate(Corpus((lattice.key,), lattice.graph, lattice.symbols) for lattice in lattices)


def _from_fsts(fsts: list[Any], keys: tuple[str, ...], table: Mapping[int, str] | None) -> Corpus:
    """Reads their bytes as an archive's, which is ten times faster than walking their arcs."""
    options = Options(symbols=table, limits=limits_from({"states": 2**31 - 2, "arcs": 2**31 - 2}))
    parts: list[Corpus] = []
    first: dict[int, str] | None = None
    blobs: list[bytes] = []
    size = 0
    for done, fst in enumerate(fsts, 1):
        blobs.append(fst.write_to_string())
        size += len(blobs[-1])
        # Each FST's bytes repeat its table, so many at once could fill the memory.
        if size > 1 << 26 or done == len(fsts):
            collector = FstCollector(Document("The list of FSTs", b"".join(blobs), options), first)
            for key in keys[done - len(blobs) : done]:
                collector.add(key)
            first = first if parts else collector.entries[0][1].table
            parts.append(replace(with_table(collector.corpus(), table), source=""))
            blobs = []
            size = 0
    return concatenate(parts)
