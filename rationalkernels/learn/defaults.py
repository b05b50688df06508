"""The kernel that is used when none is named: `recipe_for` a model, and `counter_for` where features are needed.

`kind_of` tells words, characters, DNA and proteins apart by the items themselves. Each kind has a plain counter, and
some have a better kernel with no features. Neither depends on the machine or its memory. All were chosen
on training data, and `mixtures` weighs their terms; docs/benchmarks.md has the candidates.
"""

import logging
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import arc_counts, are_chains
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.expression import parse
from rationalkernels.kernels.operations.fields import linear
from rationalkernels.learn import mixtures, planning, similarity
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.mixtures import Mixture
from rationalkernels.support.errors import warn

log = logging.getLogger("rationalkernels")

_GAPPY = "gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped(power=0.3)"
_LONG_NGRAMS = "ngram(n=8, min_n=1).damped(power=0.3)"
COUNTERS = {
    "words": _GAPPY,
    "integers": _GAPPY,
    "pieces": "ngram(n=2, min_n=1).damped(power=0.3)",
    "character lattices": "ngram(n=3, min_n=1).damped(power=0.3)",
    "characters": _LONG_NGRAMS,
    "DNA": _LONG_NGRAMS,
    "proteins": _LONG_NGRAMS,
}
WORD_TERMS = (
    "gappy(n=2, min_n=1, decay=0.3, max_gap=5).damped(power=0.2).normalized()",
    "ngram(n=5, min_n=3).within_words(spelling()).damped(power=0.2).normalized() ** 2",
)
WORDS = " + ".join(f"0.5 * {term}" for term in WORD_TERMS)
"""Where the mixture for words starts."""
DNA = (
    "(0.6 * gapped_kmer(length=8, gaps=2, reverse_complement=True).damped(power=0.5).normalized() "
    "+ 0.4 * ngram(n=8, min_n=1, reverse_complement=True).damped(power=0.3).normalized()) ** 2"
)
"""Where the mixture for DNA starts. It gives both strands one value."""
ONE_STRAND = "gapped_kmer(length=6, gaps=2).normalized() ** 3"
POSITION = "weighted_degree(degree=8).normalized()"
PROTEINS = (
    'alignment(matrix="BLOSUM62", gap_open=12, beta=0.267, semiring="tropical", psi="negate")'
    ".significance(factor=0.041)"
)
"""NCBI BLAST's λ and K for BLOSUM62 and its usual gaps. A gap of n costs 11 + n there, so its first symbol costs 12."""
FIELD_OF_WORDS = "ngram(n=2, min_n=1).damped(power=0.3)"

_BASES = set("ACGTN")
_IUPAC = set("ACGTRYKMBVDHSWN")
_AMINO_ACIDS = set("ACDEFGHIKLMNPQRSTVWY")
_LEAST_LENGTH = {"DNA": 16, "proteins": 30}
_MOST_NGRAMS_PER_ARC = 50
_MOST_ALIGNED_CELLS = 1.5e12
_MOST_ALIGNED_ITEMS = 10_000
_SAMPLE = 128


class Recipe(NamedTuple):
    """A kernel, and how it is best trained."""

    kernel: Kernel
    C: float = 2.0
    repair: str | None = None
    may_normalize: bool = True


class Needs(NamedTuple):
    """The settings that a default must suit."""

    solver: str = "auto"
    repair: str | None = None
    landmarks: int | None = None


def kind_of(items: Corpus) -> str:
    """What the items are, as a key of `COUNTERS`."""
    tokens = items.options.get("tokens", "words")
    if tokens in ("words", "mixed"):
        are_integers = items.symbols.numbered or all(map(str.isdecimal, items.symbols.names[1:]))
        return "integers" if are_integers else "words"
    if tokens != "chars":
        return str(tokens)
    if "token_floor" in items.options:  # CTC output, or its best paths.
        return "character lattices"
    if not are_chains(items.graphs):
        most = 1e6 + _MOST_NGRAMS_PER_ARC * len(items.graphs.label)
        return "characters" if planning.counts_fit(parse(_LONG_NGRAMS), items, most) else "character lattices"
    counts = np.bincount(items.graphs.label, minlength=len(items.symbols))
    used = {name: count for name, count in zip(items.symbols.names, counts.tolist(), strict=True) if count}

    def share(letters: set[str]) -> float:
        return sum(count for name, count in used.items() if name in letters) / max(counts.sum(), 1)

    length = np.median(arc_counts(items.graphs))
    if share(_BASES | {"U"}) >= 0.9:  # RNA has one strand, so it stays with plain n-grams.
        return "DNA" if used.keys() <= _IUPAC and length >= _LEAST_LENGTH["DNA"] else "characters"
    is_protein = share(_AMINO_ACIDS) >= 0.95 and " " not in used and length >= _LEAST_LENGTH["proteins"]
    return "proteins" if is_protein else "characters"


def counter_for(items: Corpus) -> Kernel:
    """The default that has features. Products have none, so the fields are added to it."""
    kernel = parse(COUNTERS[kind_of(items)])
    if items.fields:
        kernel = kernel.normalized()
    for name, field in items.fields.items():
        if field.vectors is None:
            kernel = kernel + 0.5 * _field_counter(field).on(name)
        else:
            units = _units(field.vectors)
            squares = ((field.vectors[:_SAMPLE] / (1 if units is None else np.array(units))) ** 2).sum(axis=1)
            kernel = kernel + similarity.rounded(0.5 / (squares.mean() or 1)) * linear(units).on(name)
    return kernel


def recipe_for(examples: Examples, needs: Needs, jobs: int | None) -> Recipe:
    """The best default that suits the examples and the settings. It logs any choice that a user may not expect."""
    items = examples.items
    kind = kind_of(items)
    if needs.solver == "liblinear":
        return Recipe(counter_for(items))
    fields = [_field_kernel(field).on(name) for name, field in items.fields.items()]
    if (
        kind == "proteins"
        and needs.repair in (None, "square")
        and (recipe := _for_proteins(items, needs, jobs))
    ):
        return recipe._replace(kernel=reduce(mul, [field + 1 for field in fields], recipe.kernel))
    terms, shares, C = _terms_for(items, kind)
    start = Mixture(shares, (None,) * len(fields))
    mixture = mixtures.learned(start, terms, fields, examples, C, jobs)
    if kind == "DNA":
        _say_of_dna(mixture)
    for name, weight in zip(items.fields, mixture.field_weights, strict=True):
        log.debug("the field %r is %s", name, "multiplied in" if weight is None else "added")
    return Recipe(mixture.of(terms, fields), C)


def _terms_for(items: Corpus, kind: str) -> tuple[list[Kernel], tuple[float, ...], float]:
    """The terms of the mixture, their shares at the start, and C."""
    if kind == "words":
        _warn_if_unsplit(items)
        return list(map(parse, WORD_TERMS)), (0.5, 0.5), 4.0
    if kind == "DNA":
        lengths = arc_counts(items.graphs)
        may_be_aligned = np.bincount(lengths).max() > 0.9 * len(lengths)
        others = [ONE_STRAND, POSITION] if may_be_aligned else [ONE_STRAND]
        return [parse(term).skipping("N") for term in (DNA, *others)], (1, *[0] * len(others)), 0.5
    counter = parse(COUNTERS[kind])
    return [counter.normalized() if items.fields else counter], (1,), 2.0


def _say_of_dna(mixture: Mixture) -> None:
    names = ("k-mers on either strand", "k-mers on the given strand", "k-mers at their position")
    if mixture.shares[0] == 1:
        log.info("the items look like DNA, so the kernel counts gapped k-mers on both strands")
    else:
        parts = [f"{share:.0%} {name}" for share, name in zip(mixture.shares, names, strict=False) if share]
        log.info(
            "the items look like DNA in which the direction matters. The kernel weighs %s", ", ".join(parts)
        )


def _warn_if_unsplit(items: Corpus) -> None:
    """The letters within words would still give a model, but a poorer one than the sequences' own default."""
    if len(items) > 10 and not items.fields and np.bincount(items.graphs.label)[1:].max() == 1:
        warn(
            "no word occurs twice in the training items. For sequences with no spaces, give --tokens chars "
            '(in Python, tokens="chars").'
        )


def _for_proteins(items: Corpus, needs: Needs, jobs: int | None) -> Recipe | None:
    """An item's features are its alignments with the training items (Liao and Noble 2003), scaled to about 1."""
    columns = min(needs.landmarks or len(items), len(items))
    cells = len(items.graphs.label) ** 2 / 2
    if needs.landmarks is None and (cells > _MOST_ALIGNED_CELLS or len(items) > _MOST_ALIGNED_ITEMS):
        log.info(
            "the items look like proteins, but aligning all pairs of %s would take long, so the kernel counts "
            "n-grams. --landmarks N aligns each with N of them",
            f"{len(items):,}",
        )
        return None
    log.info("the items look like proteins, so each is described by its alignments with training items")
    kernel = parse(PROTEINS)
    squares = (
        similarity.values(kernel, items[similarity.sample_indices(len(items), _SAMPLE)], None, jobs) ** 2
    )
    own = squares.diagonal().mean()
    other = (squares.sum() - squares.trace()) / max(squares.size - len(squares), 1)
    length = np.sqrt(own * columns / len(items) + other * (columns - 1))
    return Recipe(similarity.rounded(1 / length) * kernel, repair="square", may_normalize=False)


def _field_counter(field: Corpus) -> Kernel:
    kind = kind_of(field)
    return parse(FIELD_OF_WORDS if kind in ("words", "integers") else COUNTERS[kind]).normalized()


def _field_kernel(field: Corpus) -> Kernel:
    """A similarity from 0 to 1. For vectors it is a Gaussian, as wide as their typical distance."""
    if field.vectors is None:
        return _field_counter(field)
    from scipy.spatial.distance import pdist

    units = _units(field.vectors)
    sample = field.vectors[similarity.sample_indices(len(field), 4 * _SAMPLE)]
    sample = sample - sample[0]
    distances = pdist(sample if units is None else sample / units)
    return linear(units).gaussian(similarity.typical_distance(distances))


def _units(vectors: np.ndarray) -> list[float] | None:
    """The standard deviations, if a few coordinates would otherwise drown the rest, as a table's columns do."""
    spreads = (vectors - vectors[0]).std(axis=0)  # A constant column stays exactly 0, at any offset.
    varying = spreads[spreads > 0]
    if not len(varying) or varying.max() <= 3 * np.quantile(varying, 0.1, method="lower"):
        return None
    return [similarity.rounded(spread) or 1.0 for spread in spreads]
