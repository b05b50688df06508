"""Warnings for input that is valid, but would give a useless result: `warn_of_weights` and `warn_if_disjoint`."""

from collections.abc import Container, Iterable

import numpy as np

from rationalkernels.automata.corpus import Corpus, bare_integers_error
from rationalkernels.automata.distance import totals
from rationalkernels.automata.graphs import Graphs, arc_counts, offsets, state_counts, take, view
from rationalkernels.automata.symbols import Symbols
from rationalkernels.formats.options import Options
from rationalkernels.support.errors import first_few, warn

_LEAST_SHARED = 0.1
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
    is_scaled = options.acoustic_scale is not None or options.lm_scale is not None
    if is_scaled and not has_two_scores:
        warn(
            f"{corpus.source}: its weights are not split into acoustic and language-model scores, so "
            "--acoustic-scale and --lm-scale change nothing here. --scale multiplies whole costs."
        )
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
        return
    commonest = [corpus.symbols[label + 1] for label in np.argsort(-counts * ~is_known)[:3] if counts[label]]
    folded = {name.casefold() for name in names}
    if any(name.casefold() in folded and name not in known for name in commonest):
        cure = "They differ in upper and lower case."
    else:
        cure = "Check that both are read with the same --tokens and --symbols."
    warn(
        f"{source} and {other} share almost no symbols: {counts[is_known].sum() / counts.sum():.0%} of its "
        f"tokens are known. It has {first_few(commonest)}, and {other} has {first_few(names[:3])}. {cure}"
    )
