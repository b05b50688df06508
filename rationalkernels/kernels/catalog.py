"""Grammars as Python functions: `load_grammar`, and one function for each built-in grammar, such as `ngram`.

A built-in grammar is defined by its file in `grammars/`. The function here declares and documents its
parameters, and a test checks that the two signatures agree.
"""

# mypy: disable-error-code="empty-body"

import os
import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypedDict, Unpack, cast

from rationalkernels.automata.fst import is_fst
from rationalkernels.grammar.loading.built_in import NotAKernel
from rationalkernels.grammar.tables import PairTable
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.grammar import Grammar
from rationalkernels.kernels.rewrite import load_rewrite
from rationalkernels.support.errors import GrammarError
from rationalkernels.support.files import PathLike

if TYPE_CHECKING:
    import pynini

_Parameters = ParamSpec("_Parameters")


class GrammarOptions(TypedDict, total=False):
    """The options that every grammar takes."""

    semiring: str | None
    psi: str | None
    reverse_complement: bool


def load_grammar(
    path: "PathLike | Callable[..., Any] | pynini.Fst", /, *arguments: Any, **parameters: Any
) -> Kernel:
    """Make the kernel of a grammar file, or of a function or an FST in memory.

    Parameters
    ----------
    path : str, path, callable or pynini.Fst
        A Python grammar, which is code and is run; an `.fst`; or a FAR, as `rules.far` or `rules.far:RULE`.
        Or the function that such a file would define; or an FST that was built without `sigma`.
    *arguments, **parameters
        The grammar's own parameters. Every grammar also takes `semiring`, in which paths are summed; `psi`,
        which maps that sum to the kernel's value; and `reverse_complement`, to read both strands of DNA.
        A compiled grammar takes `rule`, `kind` ("counter" or "transducer") and `symbols`, a table's path.
        A function takes `kind` too; by default it is a counter, unless its name is `transducer`.

    Returns
    -------
    Kernel
        A file that defines `each_word` gives a rewrite instead, for `through` and `within_words`.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from rationalkernels.grammar import anywhere
    >>> def counter(sigma):
    ...     return anywhere(sigma, sigma("my") + sigma.any)
    >>> list(rk.load_grammar(counter).features(["lost my card"]).names)
    ['my card']
    """
    if callable(path) or is_fst(path):
        return Grammar(path, False, arguments, parameters)
    if not isinstance(path, str | os.PathLike):
        raise GrammarError(f"{path!r:.60} is not a grammar. Give a path, a function or a pynini.Fst.")
    source = os.fspath(path)
    if not os.path.exists(source) and (match := re.fullmatch(r"(.+\.far):(.+)", source)):
        source = match[1]
        parameters = {"rule": match[2], **parameters}
    try:
        return Grammar(source, False, arguments, parameters)
    except NotAKernel:
        return cast(Kernel, load_rewrite(source, False, arguments, parameters))


def _builtin(declaration: Callable[_Parameters, Kernel]) -> Callable[_Parameters, Kernel]:
    """Implement a function by the grammar of its name. Only the given arguments are passed on, and so printed."""

    @wraps(declaration)
    def make(*arguments: _Parameters.args, **parameters: _Parameters.kwargs) -> Kernel:
        return Grammar(declaration.__name__, True, arguments, parameters)

    return make


@_builtin
def ngram(n: int, min_n: int | None = None, **options: Unpack[GrammarOptions]) -> Kernel:
    """Make the n-gram kernel: the inner product of the expected counts of n-grams.

    Parameters
    ----------
    n : int
        The length of the longest n-grams.
    min_n : int, optional
        The length of the shortest, by default n.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=2, min_n=1)(["lost my card"], ["my card"]).tolist()
    [[3.0]]
    """


@_builtin
def gappy(
    n: int = 2,
    decay: float = 0.5,
    min_n: int | None = None,
    max_gap: int | None = None,
    **options: Unpack[GrammarOptions],
) -> Kernel:
    """Make the gappy n-gram kernel, whose n-grams may skip symbols.

    Parameters
    ----------
    n : int, default=2
        The length of the longest n-grams.
    decay : float, default=0.5
        The factor for each skipped symbol, above 0 and at most 1.
    min_n : int, optional
        The length of the shortest n-grams, by default n.
    max_gap : int, optional
        The most symbols that one gap may skip.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.gappy(n=2, decay=0.5)(["lost my card"], ["lost card"]).tolist()
    [[0.5]]
    """


@_builtin
def mismatch(k: int, m: int, alphabet: Sequence[str], **options: Unpack[GrammarOptions]) -> Kernel:
    """Make the mismatch kernel, in which a k-mer counts for all k-mers within m substitutions of it.

    Parameters
    ----------
    k : int
        The length of the k-mers, from 1 to 100.
    m : int
        The most substitutions, from 0 to k.
    alphabet : str or list of str
        All symbols that the items may contain.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.mismatch(k=2, m=1, alphabet="ACGT")(["A C"], ["A G"]).tolist()
    [[4.0]]
    """


@_builtin
def gapped_kmer(length: int, gaps: int, **options: Unpack[GrammarOptions]) -> Kernel:
    """Make the gapped k-mer kernel, which counts windows with some positions masked.

    Parameters
    ----------
    length : int
        The length of a window, from 1 to 100.
    gaps : int
        The number of masked positions, below `length`.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.gapped_kmer(length=3, gaps=1)(["A C G"], ["A T G"]).tolist()
    [[1.0]]
    """


@_builtin
def gkm(
    length: int = 11,
    k: int = 7,
    mismatches: int = 3,
    filter: str | None = "truncated",
    **options: Unpack[GrammarOptions],
) -> Kernel:
    """Make LS-GKM's kernel: gapped k-mers with a limit on mismatches.

    LS-GKM's default values are those of `gkm(reverse_complement=True).normalized()`.

    Parameters
    ----------
    length : int, default=11
        The length of a window, from 1 to 30.
    k : int, default=7
        The number of positions that are not masked.
    mismatches : int, default=3
        Pairs of windows with more mismatches are left out.
    filter : {"truncated", None}, default="truncated"
        With None, a pair of windows weighs the number of gapped k-mers that it shares. "truncated" weighs it
        by the robust estimates of Ghandi et al. (2014), which suppose four bases.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.gkm(length=3, k=1, mismatches=1, filter=None)(["A C G"], ["A T G", "A T T"]).round(2).tolist()
    [[2.0, 0.0]]
    """


@_builtin
def weighted_degree(
    degree: int, shift: int = 0, weights: Sequence[float] | None = None, **options: Unpack[GrammarOptions]
) -> Kernel:
    """Make the weighted degree kernel, which counts the k-mers that two items share at or near the same position.

    Parameters
    ----------
    degree : int
        The length of the longest k-mers, from 1 to 100.
    shift : int, default=0
        The largest difference s of two positions. It weighs 1 / (2 (s + 1)), and no difference weighs 1.
    weights : list of float, optional
        A weight for each position at which a k-mer may begin; later positions weigh nothing.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.weighted_degree(degree=1, shift=1)(["A C G"], ["A C G", "T A C"]).round(2).tolist()
    [[3.0, 0.5]]
    """


@_builtin
def edit_distance(
    substitute: float = 1,
    delete: float = 1,
    insert: float = 1,
    costs: PairTable = None,
    tokens: str | None = None,
    **options: Unpack[GrammarOptions],
) -> Kernel:
    """Make the edit distance: the least cost of turning one item into the other, path costs included.

    Parameters
    ----------
    substitute, delete, insert : float, default=1
        The cost of each kind of edit.
    costs : dict or path, optional
        The costs of edits of one or several symbols, as in `{("a", "b"): 0.5, ("a", ""): 2, ("rn", "m"): 0.2}`,
        or the path of such a table.
    tokens : {"chars", "words"}, optional
        What the sides in `costs` consist of. By default each is read in both ways, unless more than 200
        different sides have several characters: those are words.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.edit_distance()(["lost my card"], ["my cart"]).tolist()
    [[2.0]]
    """


@_builtin
def alignment(
    matrix: PairTable = None,
    match: float = 2,
    mismatch: float = -1,
    gap_open: float = 11,
    gap_extend: float = 1,
    beta: float = 0.5,
    **options: Unpack[GrammarOptions],
) -> Kernel:
    """Make the local alignment kernel: the sum of exp(beta × score) over all local alignments.

    Parameters
    ----------
    matrix : dict or path, optional
        The scores of pairs of symbols.
    match, mismatch : float, default=2 and -1
        The scores of the pairs that `matrix` does not list.
    gap_open, gap_extend : float, default=11 and 1
        A gap of n symbols loses gap_open + (n − 1) × gap_extend.
    beta : float, default=0.5
        The factor of the scores, above 0.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> smith_waterman = rk.alignment(beta=1, semiring="tropical", psi="negate")
    >>> smith_waterman(["A C G T"], ["C G"]).tolist()
    [[4.0]]
    """


@_builtin
def pattern(text: str, **options: Unpack[GrammarOptions]) -> Kernel:
    """Make the kernel that counts the matches of a weighted regular expression, anywhere in an item.

    Parameters
    ----------
    text : str
        The pattern. The symbols that a match keeps are its feature: `.` keeps one, and `_` skips one.
    **options
        `semiring`, `psi` and `reverse_complement`, as for `load_grammar`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.pattern(". _ .")(["lost my card"], ["lost a card"]).tolist()
    [[1.0]]
    """
