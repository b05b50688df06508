"""`converted`: Python objects as a Corpus, under a reading. `items.corpus` is its public form."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.automata.graphs import join
from rationalkernels.automata.lattice import Lattice
from rationalkernels.formats import steps
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.keys import own_keys
from rationalkernels.formats.lattices.far import FstCollector
from rationalkernels.formats.lattices.symbol_table import as_table
from rationalkernels.formats.naming import with_table
from rationalkernels.formats.options import Options, limits_from
from rationalkernels.formats.strings import from_strings, from_tokens, is_token
from rationalkernels.support.errors import InputError

_ITEMS = "strings, token lists, n-best lists, confusion networks, CTC matrices, Lattices or pynini.Fst"


def converted(items: Any, reading: steps.Reading) -> Corpus:
    """Python objects as a Corpus. Items of one kind are converted together, and then put back in order."""
    options = Options(**{**reading, "symbols": as_table(reading.get("symbols"))})
    keys = own_keys(items)
    items = _listed(
        list(items.values()) if isinstance(items, Mapping) else items, options.symbols is not None
    )
    groups: dict[tuple[str, int], list[int]] = defaultdict(list)
    for position, item in enumerate(items):
        if type(item) is str:
            groups["string", 0].append(position)
        elif type(item) is list and item and type(item[0]) is str:
            groups["tokens", 0].append(position)
        elif isinstance(item, Lattice):  # Those of two corpora may have had different steps.
            groups["lattice", id(item.options)].append(position)
        else:
            items[position] = _unwrapped(item)
            groups[_kind(items[position], position), 0].append(position)
    parts = [
        _of_kind(kind, [items[position] for position in positions], tuple(map(str, positions)), options)
        for (kind, _), positions in (groups or {("string", 0): []}).items()
    ]
    result = concatenate(parts)
    if len(parts) > 1:
        result = result[np.argsort(np.concatenate(list(groups.values())))]
    return result if keys is None else replace(result, keys=tuple(keys))


def _listed(items: Any, has_vocabulary: bool) -> list[Any]:
    """The items as a list. Refuses what is one item, or a table."""
    if isinstance(items, str | os.PathLike):
        raise InputError(
            f"Expected a list of items, not the one string {excerpt(str(items))}. "
            "Put it in a list or, if it names a file, pass rk.read(path)."
        )
    if isinstance(items, Lattice) or hasattr(items, "num_arcs"):
        raise InputError("Expected a list of items, not one lattice. Put it in a list.")
    items = _unwrapped(items)
    shape = getattr(items, "shape", (0,))
    if isinstance(items, np.ndarray) and items.dtype.kind == "f":
        if items.ndim == 3:
            from rationalkernels.formats.recognizers.ctc.conversion import matrices_in

            return [matrix.scores for matrix in matrices_in(items, "", "The batch")]
        if items.ndim == 2 and has_vocabulary:
            return [items]
    if hasattr(items, "columns") or hasattr(items, "tocsr") or len(shape) not in (1, 2) or shape[1:] == (1,):
        raise InputError(f"Expected a list of {_ITEMS}, not a table of shape {shape}. Pass one column.")
    if isinstance(items, bytes | bytearray | Set) or not isinstance(items, Iterable):
        raise InputError(f"Expected a list of {_ITEMS}, not {_described(items)}.")
    return items.tolist() if hasattr(items, "tolist") else list(items)


def _unwrapped(value: Any) -> Any:
    """A tensor of torch as an array, and a column of polars or Arrow as a list. Neither library is imported."""
    if hasattr(value, "detach"):
        tensor = value.detach().cpu()
        is_short = tensor.is_floating_point() and tensor.element_size() < 4  # NumPy lacks bfloat16.
        return (tensor.float() if is_short else tensor).numpy()
    if isinstance(value, np.ndarray) or hasattr(value, "columns"):
        return value
    if hasattr(value, "to_pylist"):
        return value.to_pylist()
    if hasattr(value, "to_list"):
        return value.to_list()
    return np.asarray(value) if hasattr(value, "__array__") and np.ndim(value) > 0 else value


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
    if hasattr(example, "write_to_string") and hasattr(example, "num_arcs"):
        return "fst"
    if isinstance(example, Mapping):
        return "hypotheses"
    if isinstance(example, np.ndarray) and example.ndim > 1 and example.dtype.kind in "fiu":
        return "matrix"
    if isinstance(example, Sequence | np.ndarray) and not isinstance(example, bytes | bytearray):
        is_scalar = isinstance(example, np.ndarray) and not example.ndim
        return "tokens" if is_scalar else _kind_of_list(next(iter(example), ""))
    raise InputError(f"Item {position} is {_described(example)}. Items are {_ITEMS}.")


def _kind_of_list(first: Any) -> str:
    """What a list is, by its first element."""
    if isinstance(first, str) or not isinstance(first, Mapping | list | tuple | np.ndarray):
        return "tokens"
    if isinstance(first, Mapping):
        return "hypotheses" if any(isinstance(value, str) for value in first.values()) else "slots"
    if len(first) == 2 and isinstance(first[1], Real) and not isinstance(first[0], Real):
        return "hypotheses"
    if len(first) and isinstance(first[0], Real):
        return "matrix"
    return "tokens" if len(first) and isinstance(first[0], str) else "slots"


def _of_kind(kind: str, items: list[Any], keys: tuple[str, ...], options: Options) -> Corpus:
    """Items of one kind, after the same steps and with the same defaults as a file of that kind."""
    asked = options.shaping()
    if kind == "lattice":
        return steps.apply(with_table(_from_lattices(items), options.symbols), asked)
    if kind == "tokens":  # They are split already, so only an unspaced script is split further.
        tokens = "mixed" if options.tokens == "mixed" else None
        return steps.apply(_from_token_lists(items, keys), {**asked, "tokens": tokens})
    defaults = {"tokens": "words"}
    early = options.for_readers()
    if kind == "string":
        raw = Corpus(keys, *from_strings(items, early.tokens or "words"))
    elif kind == "fst":
        raw = replace(
            _from_fsts(items, keys, options.symbols),
            options={"symbols": options.symbols} if options.symbols else {},
        )
    else:
        raw = _from_recognizer(kind, items, keys, early)
        defaults |= {"fillers": "drop", "weights": "posterior"}
    result = steps.from_reader(raw, early, defaults, is_split=kind == "string")
    return steps.weighed(result, options, defaults.get("weights"))


def _from_recognizer(kind: str, items: list[Any], keys: tuple[str, ...], options: Options) -> Corpus:
    from rationalkernels.formats.recognizers import objects

    convert = {"hypotheses": objects.from_nbest, "slots": objects.from_slots, "matrix": objects.from_ctc}
    if kind != "matrix":  # Their words are spelled out by a step, as those of a file are.
        options = replace(options, tokens="words")
    return replace(convert[kind](Document("The items", b"", options), keys, items), source="")


def _from_token_lists(lists: list[Any], keys: tuple[str, ...]) -> Corpus:
    lists = [np.atleast_1d(each).tolist() if isinstance(each, np.ndarray) else each for each in lists]
    try:
        return Corpus(keys, *from_tokens(lists))
    except TypeError:
        pairs = ((key, token) for key, each in zip(keys, lists, strict=True) for token in each)
        key, token = next(pair for pair in pairs if not is_token(pair[1]))
        raise InputError(f"Item {key} holds {_described(token)}. Tokens are strings or integers.") from None


def _from_lattices(lattices: list[Lattice]) -> Corpus:
    first = lattices[0]
    if all(lattice.symbols is first.symbols for lattice in lattices):
        graphs = join([lattice.graph for lattice in lattices])
        result = Corpus(tuple(lattice.key for lattice in lattices), graphs, first.symbols)
    else:
        result = concatenate(Corpus((lattice.key,), lattice.graph, lattice.symbols) for lattice in lattices)
    return replace(result, options=first.options, defaulted=first.defaulted)


def _from_fsts(fsts: list[Any], keys: tuple[str, ...], table: Mapping[int, str] | None) -> Corpus:
    """Reads their bytes as an archive's, which is ten times faster than walking their arcs."""
    options = Options(symbols=table, limits=limits_from({"states": 2**31 - 2, "arcs": 2**31 - 2}))
    parts: list[Corpus] = []
    first: dict[int, str] | None = None
    blobs: list[bytes] = []
    size = 0
    shared = _checksum(fsts[0])
    for done, fst in enumerate(fsts, 1):
        if done > 1 and shared and _checksum(fst) == shared:
            fst = fst.copy().set_input_symbols(None).set_output_symbols(None)
        blobs.append(fst.write_to_string())
        size += len(blobs[-1])
        # Each FST's bytes hold any table of its own, so many at once could fill the memory.
        if size > 1 << 26 or done == len(fsts):
            collector = FstCollector(Document("The list of FSTs", b"".join(blobs), options), first)
            for key in keys[done - len(blobs) : done]:
                collector.add(key)
            first = first if parts else collector.entries[0][1].table
            parts.append(replace(with_table(collector.corpus(), table), source=""))
            blobs = []
            size = 0
    return concatenate(parts)


def _checksum(fst: Any) -> bytes | None:
    """Of the output table, if the FST has one that can be taken off it."""
    table = fst.output_symbols() if hasattr(fst, "set_output_symbols") else None
    return None if table is None else table.labeled_checksum()
