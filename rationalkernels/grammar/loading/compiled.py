"""Grammars that are already FSTs.

`load` reads an `.fst` or a rule of a FAR, `from_given` and `from_fst` convert an FST in memory, and `save`
writes a Machine.

What `save` writes is an ordinary OpenFst file. The last symbol of its table carries, as versioned JSON, what
an FST cannot say: counter or transducer, the semiring, ψ and the alphabet. Labels 1 and 2 are the stand-ins.
"""

# ruff: noqa: E402

import json
from typing import Any

import numpy as np

from rationalkernels.support.packages import require_pynini

require_pynini()

import pynini
import pywrapfst

from rationalkernels.automata.fst import WEIGHT_TYPES, FstArrays, from_arrays, to_arrays
from rationalkernels.grammar.alphabet import OFFSET, normalized
from rationalkernels.grammar.kit import BOUNDARIES, require
from rationalkernels.grammar.machine import FIRST_NAMED, KINDS, Machine
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.support.errors import GrammarError, first_few, require_choice, suggest
from rationalkernels.support.files import PathLike, atomic_bytes

VERSION = 1
_SIGNATURE = "rationalkernels-grammar:"
_FIRST_GENERATED = 0xF0000
_GENERATED = "*StringFstSymbolTable"  # The entry in which Thrax keeps the names of [bracketed] symbols.


def save(machine: Machine, path: PathLike) -> None:
    """Write a machine as an OpenFst file, atomically."""
    with atomic_bytes(path) as stream:
        stream.write(to_fst(machine).write_to_string())


def to_fst(machine: Machine) -> pynini.Fst:
    """Return the FST that `save` writes, from which `from_given` restores the machine."""
    facts = {
        "version": VERSION,
        "kind": "counter" if machine.is_counter else "transducer",
        "semiring": machine.semiring.name,
        "psi": machine.semiring.psi,
        **{name: getattr(machine, name) for name in ("alphabet", "expected", "numbers")},
    }
    table = pywrapfst.SymbolTable()
    for name in ("<eps>", "<other>", "<another>"):
        while name in machine.labels:
            name = f"<{name}>"
        table.add_symbol(name)
    for name in (*machine.names, _SIGNATURE + json.dumps(facts, separators=(",", ":"))):
        table.add_symbol(name)
    return from_arrays(machine.arcs).set_input_symbols(table).set_output_symbols(table)


def load(
    path: str,
    rule: str | None = None,
    kind: str | None = None,
    semiring: str | None = None,
    psi: str | None = None,
    symbols: str | None = None,
) -> Machine:
    """Read a grammar that `save` or another tool has compiled.

    The file is a binary FST or a FAR, whose entry `rule` may be left out if there is only one. `kind`, `semiring`
    and `psi` default to what the file records, or else to a counter in the probability semiring. `symbols` is the
    path of a table to use in place of the FST's own.
    """
    from rationalkernels.formats.lattices.transducers import read_transducers

    for name, value in {"rule": rule, "symbols": symbols}.items():
        require(isinstance(value, str | None), f"{name} must be a string, not {value!r}.")
    require(not path.endswith(".grm"), "is Thrax's source. Compile it with thraxcompiler, and give the FAR.")
    rules = read_transducers(path)
    generated = rules.pop(_GENERATED, None)
    if rule is None and len(rules) != 1:
        raise GrammarError(
            f"holds {len(rules)} rules: {first_few(list(rules))}. Name one, as in {path}:RULE."
        )
    if rule is not None and rule not in rules:
        raise GrammarError(f"has no rule {rule!r}. {suggest(rule, rules)}")
    fst = rules[next(iter(rules)) if rule is None else rule]
    names = dict(generated.input_symbols() or ()) if generated is not None else {}
    return from_given(fst, names, kind, semiring, psi, symbols)


def from_given(
    fst: pywrapfst.Fst,
    generated: dict[int, str] | None = None,
    kind: str | None = None,
    semiring: str | None = None,
    psi: str | None = None,
    symbols: Any = None,
) -> Machine:
    """Convert an FST under the options of `load`. `generated` names its [bracketed] symbols, if pynini does not."""
    from rationalkernels.formats.lattices.symbol_table import as_table

    require(fst.arc_type() in WEIGHT_TYPES, f"has {fst.arc_type()} arcs. Give standard, log or log64 arcs.")
    fst = fst if isinstance(fst, pynini.Fst) else pynini.Fst.from_pywrapfst(fst)
    generated = dict(pynini.generated_symbols()) if generated is None else generated
    table = dict(fst.input_symbols() or ())
    if table and table[max(table)].startswith(_SIGNATURE):
        require(symbols is None, "has its own symbols. Drop symbols=.")
        return _restored(to_arrays(fst), table, kind, semiring, psi)
    arcs = to_arrays(fst)
    require(
        table or max(arcs.ilabel.max(initial=0), arcs.olabel.max(initial=0)) < OFFSET,
        "was built from an Alphabet, which alone knows its symbols. Give the function that builds it from sigma.",
    )
    given = None if symbols is None else dict(as_table(symbols) or {})
    return from_fst(fst, kind or "counter", Semiring.called(semiring or "probability", psi), given, generated)


def _restored(
    arcs: FstArrays, table: dict[int, str], kind: str | None, semiring: str | None, psi: str | None
) -> Machine:
    """Rebuild a machine that `save` wrote. `kind`, `semiring` and `psi` override the recorded ones."""
    damaged = GrammarError("is damaged. Compile the grammar again.")
    end = max(table)
    try:
        facts = json.loads(table[end].removeprefix(_SIGNATURE))
        require(
            facts["version"] <= VERSION,
            f"has grammar format {facts['version']}, and this release reads up to {VERSION}. "
            "Upgrade rationalkernels.",
        )
        saved = Semiring.called(facts["semiring"], facts["psi"])
        kind = kind or facts["kind"]
        more: dict[str, Any] = {
            name: None if facts[name] is None else tuple(facts[name])
            for name in ("alphabet", "expected", "numbers")
        }
        names = tuple(table[label] for label in range(FIRST_NAMED, end))
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise damaged from error
    if max(arcs.ilabel.max(initial=0), arcs.olabel.max(initial=0)) >= end:
        raise damaged
    require_choice("kind", kind, KINDS)
    chosen = Semiring.called(semiring or saved.name, psi or (None if semiring else saved.psi))
    require(
        chosen.name in (saved.name, "boolean") or not (chosen.tropical or saved.tropical),
        f"has its paths added up in the {saved.name} semiring. Compile it again with semiring={chosen.name!r}.",
    )
    return Machine.compiled(arcs, names, kind == "counter", chosen, **more)


def from_fst(
    fst: pynini.Fst,
    kind: str,
    semiring: Semiring,
    table: dict[int, str] | None = None,
    generated: dict[int, str] | None = None,
) -> Machine:
    """Convert an FST that was made without `sigma`. Its alphabet is its table, or else the labels that it reads.

    With no table, a label is a character, as in Thrax's and pynini's byte and utf8 modes, or the same bare
    integer in a corpus that has no table either.

    `table` replaces the FST's own. `generated` names the [bracketed] symbols of an FST that has none.
    """
    require_choice("kind", kind, KINDS)
    arcs = to_arrays(fst)
    tables = _tables(fst, table)
    used = np.union1d(arcs.ilabel, arcs.olabel).tolist()
    is_bare = tables[0] is None
    if is_bare:
        tables = [_characters(used, generated or {})] * 2
    labels: dict[str, int] = {}
    numbers: dict[str, int] = {}
    sides = []
    alphabet: list[str] = []
    for position, (side, names) in enumerate(zip((arcs.ilabel, arcs.olabel), tables, strict=True)):
        distinct, inverse = np.unique(np.append(0, side), return_inverse=True)
        if missing := [label for label in distinct[1:].tolist() if label not in (names or {})]:
            raise GrammarError(
                f"its symbol table lacks the labels {first_few(missing)}. Give a full one with symbols=."
            )
        named = {label: normalized(name) for label, name in (names or {}).items() if label}
        numbers |= {name: label for label, name in named.items()}
        new = [labels.setdefault(named[label], FIRST_NAMED + len(labels)) for label in distinct[1:].tolist()]
        sides.append(np.array([0, *new])[inverse[1:]])
        if position == 0 or kind == "transducer":
            alphabet += [named[label] for label in distinct[1:].tolist()] if is_bare else named.values()
    return Machine.compiled(
        arcs._replace(ilabel=sides[0], olabel=sides[1]),
        tuple(labels),
        kind == "counter",
        semiring,
        alphabet=tuple(dict.fromkeys(alphabet)),
        numbers=tuple(numbers[name] for name in labels) if is_bare else None,
    )


def _tables(fst: pynini.Fst, given: dict[int, str] | None) -> list[dict[int, str] | None]:
    """Return the symbol tables of the input and the output side. A side with none takes the other's."""
    inputs = None if fst.input_symbols() is None else dict(fst.input_symbols())
    outputs = None if fst.output_symbols() is None else dict(fst.output_symbols())
    # Thrax's --save_symbols gives a table of all characters, some of them under other names.
    if inputs and inputs.get(ord(" ")) == "<SPACE>" and inputs.get(ord("a")) == "a":
        inputs = outputs = None
    return [given or inputs or outputs, given or outputs or inputs]


def _characters(labels: list[int], generated: dict[int, str]) -> dict[int, str]:
    """Name each label after its character.

    Labels are bytes if none is above 255, and one could continue a character in UTF-8. A byte beyond ASCII is
    only a part of a character, so it gets a name that no character matches.
    """
    plain = [label for label in labels if label < _FIRST_GENERATED and label not in BOUNDARIES.values()]
    are_bytes = max(plain, default=0) <= 0xFF and any(0x80 <= label < 0xC0 for label in plain)
    last = 0x7F if are_bytes else _FIRST_GENERATED - 1
    names: dict[str, int] = {}
    for label in labels:
        is_character = 0 <= label <= last and not 0xD800 <= label < 0xE000
        character = chr(label) if is_character else ""
        name = generated.get(label) or character
        is_usable = name and name not in names and normalized(name) == name
        names[name if is_usable else f"<{label}>"] = label
    return {label: name for name, label in names.items()}
