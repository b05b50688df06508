"""`read_transducers`: binary FSTs with both of their sides, checked before pynini sees them."""

from typing import TYPE_CHECKING

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.fst import FstArrays, from_arrays
from rationalkernels.formats.document import Document
from rationalkernels.formats.lattices.assembly import sound_items
from rationalkernels.formats.lattices.binary import DamagedError, StoredFst
from rationalkernels.formats.lattices.far import FstCollector, collect_all
from rationalkernels.formats.options import Options
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import read_bytes

if TYPE_CHECKING:
    import pynini
    import pywrapfst


def read_transducers(path: PathLike) -> dict[str, "pynini.Fst"]:
    """Each entry of a FAR, or a file's one FST, as a VectorFst with its own arc type and symbol tables."""
    document = Document(str(path), read_bytes(path), Options())
    inputs, outputs = (collect_all(FstCollector(document, side=side)) for side in ("input", "output"))
    result = {}
    for (key, upper), (_, lower) in zip(inputs.entries, outputs.entries, strict=True):
        if upper.arc_type not in ("standard", "log", "log64"):
            raise InputError(f"{document.name}: has {upper.arc_type} arcs. Give standard, log or log64 arcs.")
        ilabel = _arcs(inputs, key, upper).label
        arcs = _arcs(outputs, key, lower)
        arrays = FstArrays(upper.start, arcs.source, ilabel, arcs.label, arcs.cost, arcs.target, arcs.final)
        fst = from_arrays(arrays, upper.arc_type)
        result[key] = fst.set_input_symbols(_table(upper.table)).set_output_symbols(_table(lower.table))
    return result


def _arcs(collector: FstCollector, key: str, fst: StoredFst) -> Arcs:
    try:
        return sound_items(collector.document, [key], collector.cursor.decoded([fst]))[1]
    except DamagedError as damage:
        raise InputError(f"{collector.document.name}, item {key!r}: {damage}") from None


def _table(names: dict[int, str] | None) -> "pywrapfst.SymbolTable | None":
    import pywrapfst

    if names is None:
        return None
    table = pywrapfst.SymbolTable()
    for label, name in names.items():
        if label >= 0:
            table.add_symbol(name, label)
    return table
