"""`Symbols`: the names of a corpus's labels, and `merge`, which matches tables by name."""

import unicodedata
import weakref
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

EPSILON = "<eps>"


def normalized(name: str) -> str:
    """Return a symbol with its accents composed (NFC), as the readers give symbols."""
    return unicodedata.normalize("NFC", name)


class Symbols:
    """A symbol table.

    Label i is called `names[i]`. Label 0 is ε, whatever it is called; the other names are distinct. `numbered` says
    that the source had bare integers and no table, so that each name is the digits of a number.
    """

    _compact_for: "weakref.ref[np.ndarray] | None" = None

    def __init__(self, names: Iterable[str], numbered: bool = False) -> None:
        self.names = tuple(names)
        self.numbered = numbered

    @cached_property
    def labels(self) -> dict[str, int]:
        """The label of each name except ε."""
        return dict(zip(self.names[1:], range(1, len(self.names)), strict=True))

    def note_compact_for(self, labels: np.ndarray) -> None:
        """Record that the table is in alphabetical order, and that these labels use all of it."""
        self._compact_for = weakref.ref(labels)

    def is_compact_for(self, labels: np.ndarray) -> bool:
        """Whether that was recorded of this very array."""
        return self._compact_for is not None and self._compact_for() is labels

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, label: int) -> str:
        return self.names[label]

    def __contains__(self, name: object) -> bool:
        return name in self.labels

    def __repr__(self) -> str:
        return f"<Symbols: {len(self) - 1:,} {'bare integers' if self.numbered else 'names'} and ε>"

    def __reduce__(self) -> tuple[type, tuple[tuple[str, ...], bool]]:
        return Symbols, (self.names, self.numbered)


def merge(tables: Sequence[Symbols], numbered: bool) -> tuple[Symbols, list[np.ndarray]]:
    """Return one table with the names of all, and for each table an array from its labels to the new ones."""
    labels: dict[str, int] = {}
    relabelings: dict[int, np.ndarray] = {}
    for table in tables:
        if id(table) not in relabelings:
            new = [labels.setdefault(name, len(labels) + 1) for name in table.names[1:]]
            relabelings[id(table)] = np.array([0, *new], np.int32)
    merged = Symbols([EPSILON, *labels], numbered)
    return merged, [relabelings[id(table)] for table in tables]
