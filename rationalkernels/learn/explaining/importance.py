"""Which symbols matter: `importances` shares each item's score among its symbols, and `write_arrays` saves them."""

import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.engines.importance.text import OWN, require_strings, string_lengths
from rationalkernels.kernels.attribution import NeedsMutants
from rationalkernels.kernels.importance import WindowSum, credits_by_index, credits_by_weights, indexes_of
from rationalkernels.kernels.rows import KnownFeatures
from rationalkernels.learn.explaining import logos
from rationalkernels.learn.explaining.mutants import batches_of_mutants, symbols_of
from rationalkernels.learn.scorers import BySupport, Scorer
from rationalkernels.support.files import PathLike, atomic_bytes
from rationalkernels.support.threads import in_threads

_BATCH = 64


@dataclass(frozen=True, eq=False, repr=False)
class Importance:
    """An item's score, shared among its symbols, as `RationalSVC.importance` returns it.

    Attributes
    ----------
    key : str
        The item's key.
    label
        The class.
    score, bias : float
        The score is `bias + values.sum()`. The bias holds the model's intercept, and all that belongs to no symbol.
    symbols : list of str
        The item's symbols. Those of a lattice are its arcs', in their order, without ε.
    values : ndarray
        One for each symbol.
    alphabet : tuple of str
        The columns of `hypothetical`: A, C, G and T for DNA. It is empty unless those scores were asked for.
    hypothetical : ndarray of shape (len(symbols), len(alphabet))
        The value that each place would get with each symbol of the alphabet.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVC(rk.ngram(n=2), tokens="chars").fit(["GATA", "CCCC"], ["site", "none"])
    >>> (found,) = model.importance(["TGAG"])
    >>> found.label, (found.values > 0).tolist()
    ('site', [False, True, True, False])
    """

    key: str
    label: Any
    score: float
    bias: float
    symbols: list[str]
    values: np.ndarray
    alphabet: tuple[str, ...]
    hypothetical: np.ndarray

    @property
    def one_hot(self) -> np.ndarray:
        """Whether each place holds each symbol of the alphabet, in the shape of `hypothetical`."""
        return np.array(self.symbols, object)[:, None] == np.array(self.alphabet, object)

    def draw(self, path: PathLike) -> None:
        """Draw a sequence logo, in which each letter is as high as its value, as .svg, .png or .pdf."""
        title = f"{self.key}, class {self.label}: score {self.score:+.2f}, of which bias {self.bias:+.2f}"
        logos.draw_logo(self.symbols, self.values, title, path)

    def __repr__(self) -> str:
        return f"<Importance in {self.key!r}: {self.label!r}, score {self.score:.3f}, {len(self.values):,} symbols>"


class Question(NamedTuple):
    """The scores that are asked about. Item i's is that of `labels[i]`, and is its raw scores times `mix[i]`."""

    items: Corpus
    labels: list[Any]
    mix: np.ndarray

    def groups(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each distinct row of `mix`, with the items that have it."""
        rows, row_of = np.unique(self.mix, axis=0, return_inverse=True)
        return ((row, np.flatnonzero(row_of.ravel() == k)) for k, row in enumerate(rows))


def window_sum(
    scorer: Scorer, mix: np.ndarray, items: Corpus, substitutes: Sequence[str], batches: int = 1
) -> WindowSum | None:
    """The score as a sum over windows, if it is one."""
    if not isinstance(scorer, BySupport):
        return None
    return WindowSum.of(scorer.kernel, scorer.support, scorer.coefficients @ mix, items, substitutes, batches)


def by_symbol(items: Corpus, rows: np.ndarray) -> list[np.ndarray]:
    """Split the rows of all items' symbols by item."""
    return np.split(rows, offsets(string_lengths(items.graphs))[1:-1])


def importances(
    scorer: Scorer, question: Question, alphabet: tuple[str, ...], jobs: int | None
) -> list[Importance]:
    """Share the scores. With an alphabet, also find the hypothetical values of its symbols."""
    if alphabet:
        require_strings(question.items, "hypothetical scores need")
    found: dict[int, tuple[np.ndarray, float]] = {}
    # A counter's own features explain it, so that its values do not depend on the solver.
    for mix, chosen in question.groups() if not scorer.kernel.has_features or not scorer.linear else ():
        items = question.items[chosen]
        if not (windows := window_sum(scorer, mix, items, alphabet)):
            break
        for item, credits in zip(
            chosen.tolist(), by_symbol(items, windows.credits(items, jobs)), strict=True
        ):
            found[item] = credits, credits[:, OWN].sum() + scorer.bias @ mix
    if left := [item for item in range(len(question.items)) if item not in found]:
        items = question.items[left]
        scores = (scorer.scores(items, jobs) * question.mix[left]).sum(axis=1)
        credits = _with_substitutes(scorer, items, question.mix[left], alphabet, jobs)
        found |= zip(left, zip(by_symbol(items, credits), scores, strict=True), strict=True)
    return [_record(question, item, alphabet, *found[item]) for item in range(len(found))]


def _record(
    question: Question, item: int, alphabet: tuple[str, ...], credits: np.ndarray, score: float
) -> Importance:
    values = credits[:, OWN].copy()
    heading = question.items.keys[item], question.labels[item], float(score), float(score - values.sum())
    result = Importance(*heading, symbols_of(question.items, item), values, alphabet, credits[:, :OWN])
    np.copyto(result.hypothetical, values[:, None], where=result.one_hot)
    return result


def _with_substitutes(
    scorer: Scorer, items: Corpus, mix: np.ndarray, substitutes: Sequence[str], jobs: int | None
) -> np.ndarray:
    """Where no loop gives the substitutes' credits, each mutant is explained for the one symbol that is new."""
    try:
        return _credits(scorer, items, mix, substitutes, jobs)
    except NeedsMutants:
        own = _credits(scorer, items, mix, (), jobs)
    result = np.hstack([np.zeros((len(own), len(substitutes))), own])
    for item, credits in enumerate(by_symbol(items, result)):
        for places, columns, mutants in batches_of_mutants(items, item, substitutes):
            found = _credits(scorer, mutants, mix[[item] * len(mutants)], (), jobs)
            credits[places, columns] = found.reshape(len(mutants), -1)[np.arange(len(mutants)), places]
    return result


def _credits(
    scorer: Scorer, items: Corpus, mix: np.ndarray, substitutes: Sequence[str], jobs: int | None
) -> np.ndarray:
    if scorer.linear is not None:
        return _by_weights(scorer, items, mix, substitutes, jobs)
    assert isinstance(scorer, BySupport)
    own = scorer.index
    is_whole = own is not None and own.has_features and not own.recomputes
    total = np.zeros((np.count_nonzero(items.graphs.label), len(substitutes) + 1))
    for run, index in [(slice(None), own)] if own and is_whole else indexes_of(scorer.kernel, scorer.support):
        total += credits_by_index(index, items, mix, scorer.coefficients[run], substitutes, jobs)
    return total


def _by_weights(
    scorer: Scorer, items: Corpus, mix: np.ndarray, substitutes: Sequence[str], jobs: int | None
) -> np.ndarray:
    linear = scorer.linear
    assert linear is not None
    known = KnownFeatures(scorer.kernel, linear.names)

    def of_batch(start: int) -> np.ndarray:
        def weigh(item: int, features: np.ndarray) -> np.ndarray:
            problems = np.flatnonzero(mix[start + item])
            return mix[start + item, problems[0]] * linear.weights(problems.tolist(), features)

        batch = items[start : start + _BATCH]
        return credits_by_weights(scorer.kernel, linear.names, batch, known.rows(batch), weigh, substitutes)

    return np.concatenate(list(in_threads(of_batch, range(0, len(items), _BATCH), jobs)))


def array_names(keys: Sequence[str]) -> list[str]:
    """Each key's name in an .npz file. One that is `bias`, or that NumPy would take for another, gets underscores."""
    taken = {"bias", *keys}
    seen = {"bias"}
    names = []
    for key in keys:
        name = key.replace("\0", "_")
        while (
            name in seen or (name != key and name in taken) or (name.endswith(".npy") and name[:-4] in taken)
        ):
            name += "_"
        seen.add(name)
        names.append(name)
    return names


def write_arrays(arrays: Iterable[tuple[str, np.ndarray]], path: PathLike) -> None:
    """Write an .npz file. NumPy's own function would take some names for its parameters."""
    with atomic_bytes(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=array.nbytes > 1e9) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def for_modisco(matrices: Sequence[np.ndarray], kind: type) -> np.ndarray:
    """The matrices in the shape (items, alphabet, length). Shorter ones are centered between zeros."""
    length = max(map(len, matrices))
    result: np.ndarray = np.zeros((len(matrices), matrices[0].shape[1], length), kind)
    for row, matrix in zip(result, matrices, strict=True):
        start = (length - len(matrix)) // 2
        row[:, start : start + len(matrix)] = matrix.T
    return result
