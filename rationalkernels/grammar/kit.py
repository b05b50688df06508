"""What a grammar needs besides pynini and its `sigma`.

`anywhere` and `repeat` arrange FSTs; `weighted`, `costing` and `unweighted` set their weights; and `cdrewrite`
compiles a rule.
"""

import math

import numpy as np
import pynini
import pywrapfst

from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.automata.graphs import unique
from rationalkernels.grammar.algebra import with_cost
from rationalkernels.grammar.alphabet import OFFSET, Alphabet
from rationalkernels.grammar.requirements import require
from rationalkernels.grammar.rules import current_watch, with_arcs_of
from rationalkernels.grammar.simplify import check_size, without_weights
from rationalkernels.support.errors import GrammarError, LimitError

MAX_REPEATS = 1000
BOUNDARIES = {
    name: int(to_arrays(pynini.accep(name, token_type="byte")).ilabel[0]) for name in ("[BOS]", "[EOS]")
}
"""The labels that pynini gives to the beginning and end of a string in a rule's context."""


def refuse_string(operand: object) -> None:
    """Raise GrammarError for a Python string that pynini would compile to bytes, which `sigma` never matches."""
    if isinstance(operand, str) and operand and operand not in BOUNDARIES:
        raise string_error(repr(operand))


def string_error(what: str) -> GrammarError:
    """Return the error for a Python string, described by `what`, that is used as an FST beside `sigma`."""
    return GrammarError(
        f'{what} is a Python string, which cannot be used as an FST together with sigma. Write sigma("word"), '
        "sigma.one_of([...]), sigma.string_map(...) or sigma.string_file(...). "
        "A grammar over bytes has no parameter sigma."
    )


def costing(fst: pynini.Fst, cost: float) -> pynini.Fst:
    """Add a cost to every path. This is the natural weight in the tropical and log semirings.

    Parameters
    ----------
    fst : pynini.Fst
        It is not changed.
    cost : float
        A weight p has the cost −ln p. An infinite cost forbids every path.

    Returns
    -------
    pynini.Fst
        A copy with the higher costs.

    Raises
    ------
    GrammarError
        If `cost` is NaN or −inf.

    Examples
    --------
    >>> [float(arc.weight) for arc in costing(Alphabet()("card"), 2).arcs(0)]
    [2.0]
    """
    require(cost > -math.inf, f"a cost must be a number, not {cost}.")
    return with_arcs_of(fst, with_cost(to_arrays(fst), cost))


def weighted(fst: pynini.Fst, factor: float) -> pynini.Fst:
    """Multiply the count of every path by a factor.

    Parameters
    ----------
    fst : pynini.Fst
        It is not changed.
    factor : float
        A finite number, 0 or more.

    Returns
    -------
    pynini.Fst
        A copy whose paths cost −ln `factor` more.

    Raises
    ------
    GrammarError
        If `factor` is negative, infinite or NaN.

    Examples
    --------
    >>> sigma = Alphabet()
    >>> weighted(sigma.skip, 0.5) == costing(sigma.skip, math.log(2))
    True
    """
    require(0 <= factor < math.inf, f"a weight must be 0 or more, not {factor}.")
    return costing(fst, -math.log(factor) if factor else math.inf)


def repeat(fst: pynini.Fst, least: int, most: int | None) -> pynini.Fst:
    """Repeat an FST, so that each number of repetitions has one path.

    Parameters
    ----------
    fst : pynini.Fst
        It is not changed.
    least : int
        The smallest number of repetitions.
    most : int or None
        The largest number. None sets no bound.

    Returns
    -------
    pynini.Fst
        The union of the powers of `fst` from `least` to `most`.

    Raises
    ------
    GrammarError
        If `least` is negative or above `most`.
    LimitError
        If a bound is above 1,000, or the result would be too large.

    Examples
    --------
    >>> sorted(repeat(pynini.accep("ab"), 1, 2).paths().ostrings())
    ['ab', 'abab']
    """
    copies = least if most is None else most
    require(0 <= least <= copies, f"cannot repeat from {least} to {most} times.")
    if copies > MAX_REPEATS:
        raise LimitError(f"{copies:,} repeats are too many; the limit is {MAX_REPEATS:,}.")
    if most == 0:  # To pynini, an upper bound of 0 means no bound.
        return pynini.accep("", arc_type=fst.arc_type())
    # pynini's closure of an FST with no states would not accept the empty string.
    if fst.start() < 0:
        return repeat(fst, 0, 0) if least == 0 else fst.copy()
    check_size(copies * sum(map(fst.num_arcs, fst.states())), copies * fst.num_states())
    return pynini.closure(fst, least, most or 0)


def anywhere(sigma: Alphabet, fst: pynini.Fst) -> pynini.Fst:
    """Let an FST match at any place in an item, by skipping what comes before and after it.

    Parameters
    ----------
    sigma : Alphabet
        The grammar's alphabet.
    fst : pynini.Fst
        What to match.

    Returns
    -------
    pynini.Fst
        A transducer with one path for each place and way in which `fst` matches.

    Raises
    ------
    GrammarError
        If `fst` is a Python string.

    Examples
    --------
    >>> sigma = Alphabet()
    >>> item = sigma("my", "card", "my")
    >>> matches = item @ anywhere(sigma, sigma("my"))
    >>> len(list(matches.paths("utf8", "utf8").weights()))
    2
    """
    refuse_string(fst)
    return sigma.skip.star + fst + sigma.skip.star


def unweighted(fst: pynini.Fst) -> pynini.Fst:
    """Drop the weights of an FST, and merge paths that have the same labels.

    Parameters
    ----------
    fst : pynini.Fst
        It is not changed.

    Returns
    -------
    pynini.Fst
        A deterministic FST, as the right side of a difference must be: `sigma.star -
        unweighted(forbidden)`.

    Examples
    --------
    >>> list(unweighted(pynini.union("ab", "ab")).paths().ostrings())
    ['ab']
    """
    arcs = to_arrays(fst)
    distinct = _distinct(from_arrays(without_weights(arcs), "standard"))
    return with_arcs_of(fst, to_arrays(distinct))


def cdrewrite(
    tau: pynini.Fst,
    left: pynini.Fst | str,
    right: pynini.Fst | str,
    sigma_star: pynini.Fst,
    direction: str = "ltr",
    mode: str = "obl",
) -> pynini.Fst:
    """Compile a context-dependent rewrite rule with one path for each way to rewrite.

    This is `pynini.cdrewrite` made fit for counting: on log arcs, the original multiplies paths by 10¹² and more.
    The rule is compiled on tropical arcs, which are float32, and its costs are then restored to full precision.
    A cost that pynini has added to another keeps seven digits.

    Parameters
    ----------
    tau : pynini.Fst
        The rewrite.
    left, right : pynini.Fst or str
        The contexts: an FST, "" for none, "[BOS]" or "[EOS]".
    sigma_star : pynini.Fst
        All strings to which the rule applies, usually `sigma.star`.
    direction : {"ltr", "rtl", "sim"}, default="ltr"
        Apply the rule from left to right, from right to left, or simultaneously.
    mode : {"obl", "opt"}, default="obl"
        Whether rewriting is obligatory or optional.

    Returns
    -------
    pynini.Fst
        The rule, with the arc type of `sigma_star`.

    Raises
    ------
    GrammarError
        If the rule mixes bytes with symbols of `sigma`, or writes a symbol that `sigma_star` lacks.

    Examples
    --------
    >>> rule = cdrewrite(pynini.cross("a", "b"), "[BOS]", "", pynini.union("a", "b").star)
    >>> list(("aa" @ rule).paths().ostrings())
    ['ba']
    """
    parts = [_tropical(part) for part in (tau, left, right, sigma_star)]
    rewrites, _, _, strings = parts
    known = to_arrays(strings).ilabel
    if known.max(initial=0) > OFFSET:
        used = np.concatenate(
            [side for arcs in map(to_arrays, parts[:3]) for side in (arcs.ilabel, arcs.olabel)]
        )
        require(
            np.isin(used[used < OFFSET], [0, *BOUNDARIES.values()]).all(),
            'a rule holds bytes, which are not symbols of sigma. Write sigma("word") or sigma.string_map(...).',
        )
    require(
        direction == "sim" or np.isin(to_arrays(strings @ rewrites).olabel, [0, *known]).all(),
        "a rule writes a symbol that its last argument lacks, so it would match nothing there. Add the symbol: "
        "sigma.star holds no marker, and nothing beyond a declared alphabet.",
    )
    rule = _distinct(pynini.cdrewrite(*parts, direction, mode))
    if isinstance(sigma_star, pynini.Fst):
        given = tau if isinstance(tau, pynini.Fst) else rewrites
        rule = with_arcs_of(sigma_star, _with_full_precision(to_arrays(rule), to_arrays(given)))
    current_watch().note_rule(rule)
    return rule


def _with_full_precision(rule: FstArrays, given: FstArrays) -> FstArrays:
    """Replace each cost of `rule` by the cost in `given` from which it was rounded, if there is one.

    pynini rounds to float32, and to multiples of 10⁻⁶.
    """
    exact = unique([0, *given.cost, *given.final])
    exact = exact[np.isfinite(exact)]

    def restored(costs: np.ndarray) -> np.ndarray:
        nearest = exact[np.searchsorted((exact[1:] + exact[:-1]) / 2, costs)]
        return np.where(np.isclose(costs, nearest, rtol=2e-7, atol=1e-6), nearest, costs)

    return rule._replace(cost=restored(rule.cost), final=restored(rule.final))


def _tropical(part: pynini.Fst | str) -> pynini.Fst:
    return from_arrays(to_arrays(pynini.accep(part) if isinstance(part, str) else part), "standard")


def _distinct(fst: pynini.Fst) -> pynini.Fst:
    """Remove duplicate paths from a tropical FST. Its weights are encoded first, so that none is rounded."""
    encoder = pywrapfst.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return pynini.determinize(fst.rmepsilon(delta=0).encode(encoder)).minimize().decode(encoder)
