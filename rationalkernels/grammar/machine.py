"""`Machine`: a compiled grammar, which is all that the engines and a saved model know of a kernel.

A machine is compiled over the symbols that its grammar names and two stand-ins for all others, as in xfst
and foma. OTHER:OTHER copies an unnamed symbol, and OTHER:ANOTHER replaces it by a different unnamed one.
Each arc on a stand-in has its mirror image with the two swapped, so pynini's operations keep that meaning.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import unique
from rationalkernels.automata.symbols import Symbols
from rationalkernels.automata.utf8 import byte_name
from rationalkernels.grammar import algebra, symmetry
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.grammar.simplify import (
    check_size,
    same_arcs,
    select,
    simplified,
    with_arcs,
    without_weights,
)
from rationalkernels.support.errors import GrammarError

OTHER, ANOTHER, FIRST_NAMED = 1, 2, 3
MARKER = "\x1f"
"""Begins the name of a symbol that grammars write and no item holds. To `str.split` it is white space."""

KINDS = ("counter", "transducer")


@dataclass(frozen=True, eq=False)
class Machine:
    """A simplified transducer with its symbols and semiring. `Machine.compiled` makes one."""

    arcs: FstArrays
    """Simplified: trimmed, sorted, with no ε:ε arc, and starting at state 0."""
    names: tuple[str, ...]
    """The symbols of the labels from FIRST_NAMED on."""
    is_counter: bool
    """A counter T gives the kernel T∘T⁻¹; any other transducer gives the kernel itself."""
    semiring: Semiring
    alphabet: tuple[str, ...] | None = None
    """The only symbols that items may hold, where the grammar declares them."""
    expected: tuple[str, ...] = ()
    """Symbols whose absence from all items deserves a warning."""
    numbers: tuple[int, ...] | None = None
    """For an FST that came with no table, each name's own label, by which bare integers are matched."""

    @staticmethod
    def compiled(
        arcs: FstArrays, names: tuple[str, ...], is_counter: bool, semiring: Semiring, **more: Any
    ) -> "Machine":
        """Check and simplify the arcs that a grammar built. `more` holds the optional fields.

        Raises GrammarError if a weight is not a number, or the stand-ins cannot express the grammar.
        """
        if not ((arcs.cost > -np.inf).all() and (arcs.final > -np.inf).all()):
            raise GrammarError("a weight is NaN or infinite. Weights are costs, −ln p, and must be numbers.")
        if semiring.name == "boolean":
            arcs = without_weights(arcs)
        machine = Machine(simplified(arcs, semiring.tropical), names, is_counter, semiring, **more)
        machine._check_stand_ins()
        return machine

    def _check_stand_ins(self) -> None:
        arcs = self.arcs
        cure = "List the symbols with sigma.declare(...)."
        swap = np.arange(FIRST_NAMED + len(self.names))
        swap[[OTHER, ANOTHER]] = ANOTHER, OTHER
        if not same_arcs(arcs, arcs._replace(ilabel=swap[arcs.ilabel], olabel=swap[arcs.olabel])):
            raise GrammarError(
                "it remembers which unnamed symbol it has read, as after determinizing a transducer, and no "
                f"finite machine can do so for every vocabulary. {cure}"
            )
        if self.is_counter and ((arcs.olabel == OTHER) & (arcs.ilabel != OTHER)).any():
            raise GrammarError(
                f"a counter writes a symbol that it neither copies nor names, "
                f"so it has infinitely many features. {cure}"
            )

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.arcs.final)

    @cached_property
    def labels(self) -> dict[str, int]:
        """The label of each named symbol."""
        return {name: label for label, name in enumerate(self.names, FIRST_NAMED)}

    @cached_property
    def written(self) -> tuple[str, ...]:
        """The named symbols that some arc writes."""
        labels = unique(self.arcs.olabel)
        return tuple(self.names[label - FIRST_NAMED] for label in labels[labels >= FIRST_NAMED])

    @cached_property
    def reads_bytes(self) -> bool:
        """Whether the machine came from an FST over bytes, and knows some beyond ASCII."""
        return any(
            0x80 <= number <= 0xFF and name == byte_name(number)
            for name, number in zip(self.names, self.numbers or (), strict=False)
        )

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether K(x, y) = K(y, x) follows from the machine's form."""
        return self.is_counter or symmetry.is_symmetric(self.arcs)

    @cached_property
    def transducer(self) -> "Machine":
        """The machine of equation 5: T∘T⁻¹ for a counter T, and otherwise this one."""
        if not self.is_counter:
            return self
        check_size((np.bincount(self.arcs.olabel)[1:].astype(float) ** 2).sum())
        both = algebra.composed(self.arcs, _inverted(self.arcs))
        return replace(self, arcs=simplified(both, self.semiring.tropical), is_counter=False)

    def facing(self, symbols: Symbols) -> "Machine":
        """Return the machine with names that match `symbols`: its original labels, if they are bare integers."""
        if self.numbers is None or not symbols.numbered:
            return self
        names = tuple(map(str, self.numbers))
        known = set(self.alphabet or self.names)
        alphabet = tuple(new for old, new in zip(self.names, names, strict=True) if old in known)
        return replace(self, names=names, alphabet=alphabet, numbers=None)

    def labels_of(self, symbols: Symbols) -> np.ndarray:
        """Return the machine's label for each label of a corpus, which is OTHER for an unnamed symbol."""
        result = np.full(len(symbols), OTHER, np.int32)
        result[0] = 0
        if self.names:
            result[1:] = [self.labels.get(name, OTHER) for name in symbols.names[1:]]
        return result

    def spelt_out(self, named: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> FstArrays:
        """Return the arcs over actual labels, with the stand-ins expanded.

        `named` has the new label of each of `names`. `inputs` and `outputs` are the labels for which the stand-ins
        stand on each side.
        """
        arcs = self.arcs
        reads = arcs.ilabel
        writes = arcs.olabel
        relabeled = np.concatenate([np.zeros(FIRST_NAMED, int), named])
        arcs = arcs._replace(ilabel=relabeled[reads], olabel=relabeled[writes])
        plain_in, plain_out = ((side != OTHER) & (side != ANOTHER) for side in (reads, writes))

        def expanded(chosen: np.ndarray, **sides: np.ndarray) -> FstArrays:
            """Copy each chosen arc once for each of the given labels."""
            count = len(next(iter(sides.values())))
            copies = select(arcs, np.repeat(np.flatnonzero(chosen), count))
            tiled: dict[str, Any] = {side: np.tile(labels, chosen.sum()) for side, labels in sides.items()}
            return copies._replace(**tiled)

        shared = np.intersect1d(inputs, outputs)
        parts = [
            select(arcs, plain_in & plain_out),
            expanded((reads == OTHER) & plain_out, ilabel=inputs),
            expanded(plain_in & (writes == OTHER), olabel=outputs),
            expanded((reads == OTHER) & (writes == OTHER), ilabel=shared, olabel=shared),
        ]
        replaces = (reads == OTHER) & (writes == ANOTHER)
        if replaces.any():
            row, column = np.nonzero(inputs[:, None] != outputs)
            parts.append(expanded(replaces, ilabel=inputs[row], olabel=outputs[column]))
        return with_arcs(arcs, parts)

    def to_state(self) -> dict[str, Any]:
        """Return the machine as JSON values, with nothing rounded."""
        arcs = {name: np.asarray(column).tolist() for name, column in self.arcs._asdict().items()}
        arcs["final"] = [None if cost == np.inf else cost for cost in arcs["final"]]
        more = {
            name: getattr(self, name) for name in ("names", "is_counter", "alphabet", "expected", "numbers")
        }
        return {"arcs": arcs, "semiring": self.semiring.name, "psi": self.semiring.psi, **more}

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Machine":
        """Rebuild a machine from `to_state`. Raises ValueError if a state or label is out of range."""
        saved = state["arcs"]
        columns = {name: np.array(saved[name], int) for name in ("source", "ilabel", "olabel", "target")}
        final = np.array([np.inf if cost is None else cost for cost in saved["final"]], float)
        arcs = FstArrays(0, cost=np.array(saved["cost"], float), final=final, **columns)
        for name, column in columns.items():
            limit = FIRST_NAMED + len(state["names"]) if name.endswith("label") else len(final)
            is_in_range = ((column >= 0) & (column < limit)).all()
            if column.shape != arcs.cost.shape or not len(final) or not is_in_range:
                raise ValueError(f"the transducer's {name} column is out of range")
        more: dict[str, Any] = {
            name: None if state[name] is None else tuple(state[name])
            for name in ("alphabet", "expected", "numbers")
        }
        semiring = Semiring.called(state["semiring"], state["psi"])
        return Machine(arcs, tuple(state["names"]), bool(state["is_counter"]), semiring, **more)


def _inverted(arcs: FstArrays) -> FstArrays:
    return arcs._replace(ilabel=arcs.olabel, olabel=arcs.ilabel)
