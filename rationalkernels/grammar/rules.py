"""The kit's ways to treat a rule that can rewrite an input in several ways, and the record of those left untreated.

`best_rewrite`, `shared_rewrites` and `all_rewrites` are for grammars. While a grammar runs inside `watching`, a
`Watch` notes its rules, so that the loader can warn of one that multiplies counts.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pynini

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.grammar import ambiguity


class Watch:
    """The rules of one run of a grammar. A composition is remembered by its parts, so that a cascade of rules
    can be treated at once or one by one."""

    def __init__(self) -> None:
        # All keys are ids. The values keep the FSTs alive, so that no id is used twice.
        self._rules: dict[int, pynini.Fst] = {}
        self._parts: dict[int, tuple[pynini.Fst, list[pynini.Fst]]] = {}
        self._treated: dict[int, pynini.Fst] = {}

    def _parts_of(self, fst: pynini.Fst) -> list[pynini.Fst]:
        return self._parts[id(fst)][1] if id(fst) in self._parts else [fst]

    def note_rule(self, fst: pynini.Fst) -> None:
        """Note that an FST, or each FST that it was composed of, is a rule."""
        self._rules |= {id(part): part for part in self._parts_of(fst)}

    def note_composition(self, left: pynini.Fst, right: pynini.Fst, result: pynini.Fst) -> None:
        """Note the parts of a composition. What stands before `anywhere(...)` or its like is a rule."""
        parts = self._parts_of(left) + self._parts_of(right)
        if _skips_a_prefix(self._parts_of(right)[0]):
            self.note_rule(left)
        self._parts[id(result)] = result, parts

    def note_treated(self, *fsts: pynini.Fst) -> None:
        """Note that the author has decided what these rules' several rewrites mean."""
        self._treated |= {id(part): part for fst in fsts for part in self._parts_of(fst)}

    def multiplying_input(self) -> tuple[list[int], float] | None:
        """The labels of an input on which an untreated rule multiplies counts, and the factor."""
        untreated = (to_arrays(rule) for key, rule in self._rules.items() if key not in self._treated)
        return next(filter(None, map(ambiguity.multiplying_input, untreated)), None)


_watch: ContextVar[Watch] = ContextVar("watch")


@contextmanager
def watching() -> Iterator[Watch]:
    """Note the rules that this thread builds inside a `with` block."""
    token = _watch.set(Watch())
    try:
        yield _watch.get()
    finally:
        _watch.reset(token)


def current_watch() -> Watch:
    """The Watch of the grammar that is running. Outside a grammar it is a new one, which nobody reads."""
    return _watch.get(None) or Watch()


def _skips_a_prefix(fst: pynini.Fst) -> bool:
    """Whether the FST can go round a loop that deletes symbols, before it has written or read anything else."""
    states = [fst.start()] if fst.start() >= 0 else []
    has_deleted = set()
    for state in states:
        for arc in fst.arcs(state):
            if arc.olabel == 0 and arc.ilabel != 0:
                has_deleted.add(state)
            if arc.olabel == 0 and arc.nextstate in has_deleted:
                return True
            if arc.olabel == 0 and arc.nextstate not in states and len(states) < 20:
                states.append(arc.nextstate)
    return False


def with_arcs_of(model: pynini.Fst, arcs: FstArrays) -> pynini.Fst:
    """Return an FST of these arcs, with the arc type and the symbol tables of `model`."""
    result = from_arrays(arcs, model.arc_type())
    return result.set_input_symbols(model.input_symbols()).set_output_symbols(model.output_symbols())


def _treated(rule: pynini.Fst, arcs: FstArrays) -> pynini.Fst:
    result = with_arcs_of(rule, arcs)
    current_watch().note_treated(rule, result)
    return result


def best_rewrite(rule: pynini.Fst) -> pynini.Fst:
    """Keep only the best way in which a rule rewrites each input.

    Parameters
    ----------
    rule : pynini.Fst
        Any transducer. It is not changed.

    Returns
    -------
    pynini.Fst
        The rule with one path for each input: the cheapest, which keeps its cost. Of paths that cost the same,
        it is one that leaves the fewest symbols as they are.

    Raises
    ------
    GrammarError
        If an input has infinitely many rewrites.
    LimitError
        If the result would be too large, or no finite transducer can tell which path is best.

    Examples
    --------
    >>> rule = pynini.union(pynini.cross("a", "b"), pynini.cross(pynini.accep("a", weight=1), "c")).star
    >>> list(("aa" @ best_rewrite(rule)).paths().ostrings())
    ['bb']
    """
    return _treated(rule, ambiguity.best_only(to_arrays(rule)))


def shared_rewrites(rule: pynini.Fst) -> pynini.Fst:
    """Share each input's weight among the ways in which a rule rewrites it.

    Parameters
    ----------
    rule : pynini.Fst
        Any transducer. It is not changed.

    Returns
    -------
    pynini.Fst
        The same paths, in the same proportions, with weights that sum to 1 for each input.

    Raises
    ------
    GrammarError
        If an input has infinitely many rewrites.
    LimitError
        If the result would be too large, or no finite transducer can hold the sums.

    Examples
    --------
    >>> rule = pynini.union(pynini.cross("a", "b"), "a")
    >>> [round(float(cost), 3) for cost in ("a" @ shared_rewrites(rule)).paths().weights()]
    [0.693, 0.693]
    """
    return _treated(rule, ambiguity.shared(to_arrays(rule)))


def all_rewrites(rule: pynini.Fst) -> pynini.Fst:
    """Say that each way in which a rule rewrites an input is meant to count in full, so that loading does not warn.

    Parameters
    ----------
    rule : pynini.Fst
        Any transducer. It is not changed.

    Returns
    -------
    pynini.Fst
        A copy of the rule.

    Examples
    --------
    >>> rule = pynini.union(pynini.cross("a", "b"), "a")
    >>> sorted(("a" @ all_rewrites(rule)).paths().ostrings())
    ['a', 'b']
    """
    return _treated(rule, to_arrays(rule))
