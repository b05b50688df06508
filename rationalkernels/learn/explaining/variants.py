"""What a substitution does to a score: `variants_of` some strings, and `scored_kmers`, deltaSVM's table."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.automata.graphs import chains
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.engines.importance.text import require_strings
from rationalkernels.engines.importance.windows import BASES
from rationalkernels.kernels.differences import index_for_mutants
from rationalkernels.kernels.importance import reads_both_strands, runs_of
from rationalkernels.kernels.index import ColumnIndex
from rationalkernels.learn import label_counts
from rationalkernels.learn.explaining.importance import Question, by_symbol, window_sum
from rationalkernels.learn.explaining.mutants import batches_of_mutants, symbols_of
from rationalkernels.learn.scorers import BySupport, Scorer
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.threads import in_threads

_FEW_ITEMS = 3
_MOST_KMERS = 4**13
_KMERS_AT_ONCE = 1 << 16


class Variants(NamedTuple):
    """The effect of every single substitution in a string, as `RationalSVC.variants` returns it.

    Attributes
    ----------
    key : str
        The item's key.
    label
        The class whose score changes.
    symbols : list of str
        The item's symbols.
    alphabet : tuple of str
        The substitutes: A, C, G and T for DNA, and otherwise the symbols of the training items.
    changes : ndarray of shape (len(symbols), len(alphabet))
        The mutant's score less the item's. It is 0 for the symbol that stands there.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVC(rk.ngram(n=2), tokens="chars").fit(["GATA", "CCCC"], ["site", "none"])
    >>> (found,) = model.variants(["GACA"])
    >>> found.alphabet[found.changes[2].argmax()]
    'T'
    """

    key: str
    label: Any
    symbols: list[str]
    alphabet: tuple[str, ...]
    changes: np.ndarray


def variants_of(
    scorer: Scorer, question: Question, alphabet: tuple[str, ...], problems: int, jobs: int | None
) -> list[Variants]:
    """Take the changes from the windows or features that change where the kernel allows, and score the other mutants.

    Raw scores beyond the first `problems` are those of `label_counts`, which a substitution may assign anew.
    """
    require_strings(question.items, "substitutions need")
    found = {}
    for mix, chosen in question.groups():
        items = question.items[chosen]
        known = np.full((np.count_nonzero(items.graphs.label), len(alphabet)), np.nan)
        if len(mix) == problems and (windows := window_sum(scorer, mix, items, alphabet)):
            known = windows.changes(items, jobs)
        elif len(mix) == problems and isinstance(scorer, BySupport) and _repays_an_index(scorer, items):
            known = _by_differences(scorer, mix, items, alphabet, jobs)
        score = _scoring(scorer, mix[:problems], jobs)
        for item, changes in enumerate(by_symbol(items, known)):
            symbols = symbols_of(items, item)
            changes[np.array(symbols, object)[:, None] == np.array(alphabet, object)] = 0
            for places, columns, mutants in batches_of_mutants(items, item, alphabet, np.isnan(changes)):
                changes[places, columns] = score(mutants) - score(items[item : item + 1])
            found[chosen[item]] = Variants(
                items.keys[item], question.labels[chosen[item]], symbols, alphabet, changes
            )
    return [found[item] for item in range(len(found))]


def _repays_an_index(scorer: BySupport, items: Corpus) -> bool:
    """A model's own weights score mutants as quickly, and its own index scores a few before another is built."""
    return scorer.linear is None and (len(items) > _FEW_ITEMS or not scorer.index or scorer.index.recomputes)


def _by_differences(
    scorer: BySupport, mix: np.ndarray, items: Corpus, alphabet: tuple[str, ...], jobs: int | None
) -> np.ndarray:
    """The changes, or NaN if some part of the kernel has no features."""
    result = np.zeros((np.count_nonzero(items.graphs.label), len(alphabet)))
    by_item = by_symbol(items, result)

    def add(index: ColumnIndex, coefficients: np.ndarray, item: int) -> None:
        for places, columns, mutants in batches_of_mutants(items, item, alphabet):
            sums = index.values(concatenate([items[item : item + 1], mutants]))[0] @ coefficients
            by_item[item][places, columns] += sums[1:] - sums[0]

    for run in runs_of(scorer.support):
        if not (index := index_for_mutants(scorer.kernel, scorer.support[run])):
            return result * np.nan
        list(in_threads(partial(add, index, scorer.coefficients[run] @ mix), range(len(items)), jobs))
    return result


def _scoring(scorer: Scorer, mix: np.ndarray, jobs: int | None) -> Callable[[Corpus], np.ndarray]:
    return lambda items: label_counts.combined(scorer.scores(items, jobs), len(mix)) @ mix


def scored_kmers(
    scorer: Scorer, mix: np.ndarray, alphabet: tuple[str, ...], length: int, jobs: int | None
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Yield batches of k-mers in alphabetical order, each with its score as an item by itself.

    Where a k-mer and its reverse complement have one score, only the first of the two is listed.
    """
    if any(len(name) > 1 for name in alphabet):
        raise RationalKernelsError("k-mers are made of letters, and the model was trained on longer symbols.")
    longest = int(np.log(_MOST_KMERS + 1) / np.log(max(len(alphabet), 2)))
    if not (isinstance(length, Integral) and 1 <= length <= longest):
        raise RationalKernelsError(f"the k-mers' length must be from 1 to {longest}, not {length!r}.")
    count = len(alphabet) ** length
    powers = len(alphabet) ** np.arange(length)
    is_folded = alphabet == BASES and reads_both_strands(scorer.kernel)
    symbols = Symbols([EPSILON, *alphabet])
    windows = None
    for start in range(0, count, _KMERS_AT_ONCE):
        numbers = np.arange(start, min(start + _KMERS_AT_ONCE, count))
        digits = numbers[:, None] // powers[::-1] % len(alphabet)
        if is_folded:
            digits = digits[numbers <= (3 - digits) @ powers]
        if not len(digits):
            continue
        kmers = np.array(alphabet)[digits].view(f"U{length}").ravel().tolist()
        items = Corpus(tuple(kmers), chains(digits.ravel() + 1, np.full(len(digits), length)), symbols)
        if not start and len(mix) == len(scorer.bias):
            windows = window_sum(scorer, mix, items, (), count // len(numbers))
        yield (
            kmers,
            windows.sums(items, jobs) + scorer.bias @ mix if windows else _scoring(scorer, mix, jobs)(items),
        )
