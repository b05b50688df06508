"""Warnings for input that is valid, but would give a useless result.

`read` issues most. `warn_if_unfolded` and `warn_if_disjoint` compare items with those that a model was trained on.
"""

import logging
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache

import numpy as np

from rationalkernels.automata.corpus import Corpus, bare_integers_error
from rationalkernels.automata.distance import totals
from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, state_counts, take, view
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.folding import BREAK, fold_names
from rationalkernels.formats.format import Format
from rationalkernels.formats.options import DECLARATIONS, DOMAIN_OPTIONS, FOLDS, Options, is_domain
from rationalkernels.formats.scripts import looks_unspaced
from rationalkernels.support.errors import first_few, warn

log = logging.getLogger("rationalkernels")

_LEAST_SHARED = 0.1
_LEAST_FOLDED = 0.02
_WEIGHT_OPTIONS = ("weights", "scale", "prune", "best_path")
_COLLAPSED = 0.95
_SAMPLE = 200


def has_choices(graphs: Graphs) -> np.ndarray:
    """Which items have more than one path."""
    endings = np.diff(offsets(graphs.final < np.inf)[graphs.first_state])
    return arc_counts(graphs) + endings > state_counts(graphs)


def has_weights(graphs: Graphs) -> np.ndarray:
    """Which items have a cost other than 0."""
    on_arcs = np.diff(offsets(graphs.cost != 0)[graphs.first_arc[graphs.first_state]])
    at_ends = np.diff(offsets((graphs.final != 0) & (graphs.final < np.inf))[graphs.first_state])
    return on_arcs + at_ends > 0


def best_shares(graphs: Graphs) -> np.ndarray:
    """The posterior of the best path, in each item that has several paths and no cycle."""
    graphs = take(graphs, np.flatnonzero(has_choices(graphs) & ~graphs.cyclic))
    return np.exp(totals(graphs) - totals(graphs, tropical=True))


def warn_of_weights(corpus: Corpus, options: Options, has_two_scores: bool, lm_scale: float) -> None:
    """Warns of weights that are missing or too steep, judged by the first items. `lm_scale` is the file's own."""
    graphs = view(corpus.graphs, 0, min(len(corpus), _SAMPLE))
    choices = has_choices(graphs)
    if not choices.any() or options.weights == "ignore":
        return
    if 2 * np.count_nonzero(choices & ~has_weights(graphs)) > np.count_nonzero(choices):
        warn(
            f"{corpus.source}: its lattices have many paths and no weights, so all paths count alike. "
            "Kaldi's lattice-to-fst drops them by default: read the lattices themselves, or give it "
            "--acoustic-scale and --lm-scale. If this is meant, give --weights ignore."
        )
    elif (
        has_two_scores and options.acoustic_scale is None and options.scale is None and not options.best_path
    ):
        shares = best_shares(graphs)
        # A header that weighs the language model up gives costs far too steep for posteriors.
        if len(shares) and (share := np.median(shares)) > (_COLLAPSED if lm_scale < 2 else 0.5):
            cure = "the --acoustic-scale that it was decoded with, often 0.1"
            if lm_scale >= 2:
                cure = f"--scale {1 / lm_scale:.3g}, or --acoustic-scale {1 / lm_scale:.3g} --lm-scale 1"
            warn(
                f"{corpus.source}: the posteriors have collapsed onto one path, which typically has "
                f"{share:.1%} of the weight. Give {cure}."
            )


def warn_of_idle_options(
    corpus: Corpus, options: Options, formats: Sequence[Format], has_two_scores: bool
) -> None:
    """Warns of each option that was given and has no effect on files of these formats."""
    has_lattices = any(each.has_lattices for each in formats)
    used = {name for each in formats for name in each.options}
    titles = " and ".join(each.title for each in formats)
    for name in filter(lambda name: options.asked(name) is not None, DECLARATIONS):
        flag = "--" + name.replace("_", "-")
        if name in ("acoustic_scale", "lm_scale") and has_lattices:
            if not has_two_scores:
                warn(
                    f"{corpus.source}: its weights are not split into acoustic and language-model scores, so "
                    "--acoustic-scale and --lm-scale change nothing here. --scale multiplies whole costs."
                )
        elif name in DOMAIN_OPTIONS and not is_domain(options.domain):
            warn(f"{flag} has no effect without a domain. Give --domain too.")
        elif name in ("fold", "fillers") and corpus.symbols.numbered:
            if options.asked(name) != "keep":
                warn(
                    f"{corpus.source}: has bare integers, so {flag} has no effect. Name them with --symbols."
                )
        elif not (
            DECLARATIONS[name].is_general or name in used or (has_lattices and name in _WEIGHT_OPTIONS)
        ):
            message = f"{corpus.source}: is read as {titles}, on which {flag} has no effect."
            # The items are what was meant all the same, so a program that stops at warnings may go on.
            if name in _WEIGHT_OPTIONS or (name == "symbols" and has_lattices):
                log.warning("%s", message)
            else:
                warn(f"{message} If it has another format, name that with --format.")


def warn_of_unknown_bases(corpus: Corpus) -> None:
    """Warns if DNA or RNA has the letter N, which a kernel takes for a base that matches itself."""
    symbols = corpus.symbols
    if len(symbols) > 40 or not ("N" in symbols or "n" in symbols):
        return
    counts = np.bincount(corpus.graphs.label, minlength=len(symbols))[1:]
    names = np.array([name.upper() for name in symbols.names[1:]])
    unknown = counts[names == "N"].sum()
    bases = counts[np.isin(names, list("ACGTU"))].sum()
    if unknown > 1 and bases > 0.9 * counts[~np.isin(names, list("N-."))].sum():
        letters = '"N"' if "n" not in symbols else '["N", "n"]'
        warn(
            f"{corpus.source}: {unknown:,} bases are N (unknown), which counts as a letter, so NNN matches NNN, "
            f"unless the kernel skips the windows that hold N, as the default for DNA does. "
            f"Write that as `KERNEL.skipping({letters})`."
        )


def note_unspaced(corpus: Corpus) -> None:
    """Says so if texts that were split at spaces by default have hardly any."""
    if "tokens" in corpus.defaulted and corpus.options.get("tokens") == "words" and looks_unspaced(corpus):
        log.info(
            "%s: has a script with no spaces between words, so whole phrases are single words. --tokens mixed makes "
            "a token of each such character, and training does so unasked",
            corpus.source,
        )


def warn_if_unfolded(corpus: Corpus, known: Symbols, other: str = "the training data") -> None:
    """Warns if the items differ from `known`, the symbols of `other`, in case, punctuation or accents."""
    if not all(map(known.labels.__contains__, corpus.symbols.names[1:])):
        _warn_if_unfolded(corpus, known.names[1:], known, other)


def _warn_if_unfolded(corpus: Corpus, names: tuple[str, ...], known: Container[str], other: str) -> None:
    """Warns if folding would make known many of the unknown tokens, because the two sides are written apart."""
    counts = np.bincount(corpus.graphs.label, minlength=len(corpus.symbols))[1:]
    labels = np.flatnonzero(counts)
    used = dict(
        zip(
            map(corpus.symbols.names.__getitem__, (labels + 1).tolist()), counts[labels].tolist(), strict=True
        )
    )
    unknown = [name for name in used if name not in known]
    least = max(_LEAST_FOLDED * counts.sum(), 1)
    if sum(map(used.__getitem__, unknown)) < least:
        return
    found = _found_once_folded(unknown, names, FOLDS)
    tokens = sum(map(used.__getitem__, found))
    if tokens < least:
        return
    ways = [
        way
        for way in FOLDS
        if _found_once_folded(found, names, tuple(each for each in FOLDS if each != way)) != found
    ]
    # Two samples of one kind of text also have some such tokens, but then both sides have the marks.
    shares = [sorted([_share_changed(tuple(used), way), _share_changed(names, way)]) for way in ways]
    if any(more > 4 * fewer for fewer, more in shares) or (ways and 4 * tokens > counts.sum()):
        examples = first_few(sorted(found, key=used.__getitem__, reverse=True)[:3])
        warn(
            f"{corpus.source or 'The input'}: {tokens / counts.sum():.0%} of its tokens, such as {examples}, "
            f"differ from those of {other} only in {' and '.join(ways)}, and so match nothing. "
            f"Read both with --fold {','.join(ways)} (in Python, fold=); a model keeps that."
        )


def _found_once_folded(unknown: list[str], names: tuple[str, ...], ways: tuple[str, ...]) -> list[str]:
    """Those of `unknown` that are among `names`, or vanish, if both are folded."""
    vocabulary = _folded_vocabulary(names, ways)
    pairs = zip(unknown, fold_names(unknown, ways), strict=True)
    return [name for name, result in pairs if vocabulary.issuperset(result.split(BREAK))]


@lru_cache(maxsize=4)  # A model may be asked about one item after another.
def _folded_vocabulary(names: tuple[str, ...], ways: tuple[str, ...]) -> frozenset[str]:
    return frozenset(BREAK.join(["", *fold_names(names, ways)]).split(BREAK))


@lru_cache(maxsize=8)
def _share_changed(names: tuple[str, ...], way: str) -> float:
    return sum(map(str.__ne__, names, fold_names(names, [way]))) / max(len(names), 1)


def warn_if_disjoint(
    corpus: Corpus, known_symbols: Corpus | Symbols | Iterable[str], other: str = "the training data"
) -> None:
    """Warns if under a tenth of the arcs of `corpus` carry a known symbol. `other` names their source.

    Bare integers on one side and names on the other are an error.
    """
    source = corpus.source or "The input"
    table = known_symbols.symbols if isinstance(known_symbols, Corpus) else known_symbols
    known: Container[str]
    if isinstance(table, Symbols):
        if table.numbered != corpus.symbols.numbered and min(len(table), len(corpus.symbols)) > 1:
            raise bare_integers_error(*((other, source) if table.numbered else (source, other)))
        known = table
        names = list(table.names[1:])
    else:
        names = list(table)
        known = set(names)
    counts = np.bincount(corpus.graphs.label, minlength=len(corpus.symbols))[1:]
    is_known = np.array([name in known for name in corpus.symbols.names[1:]], bool)
    if counts[is_known].sum() >= _LEAST_SHARED * counts.sum():
        _warn_if_unfolded(corpus, tuple(names), known, other)
        return
    commonest = [corpus.symbols[label + 1] for label in np.argsort(-counts * ~is_known)[:3] if counts[label]]
    lowered = {name.casefold() for name in names}
    if any(name.casefold() in lowered and name not in known for name in commonest):
        cure = "They differ in upper and lower case. Read both with --fold case."
    else:
        cure = "Check that both are read with the same --tokens and --symbols."
    warn(
        f"{source} and {other} share almost no symbols: {counts[is_known].sum() / counts.sum():.0%} of its "
        f"tokens are known. It has {first_few(commonest)}, and {other} has {first_few(names[:3])}. {cure}"
    )
