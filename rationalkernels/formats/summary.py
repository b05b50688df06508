"""`summary`: what `rk info` says about its input."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.distance import totals
from rationalkernels.automata.graphs import arc_counts, state_counts
from rationalkernels.formats import checks
from rationalkernels.formats.loading import LoadReport, apply_options, load
from rationalkernels.formats.naming import without_filler
from rationalkernels.formats.options import Options
from rationalkernels.formats.registry import format_named
from rationalkernels.support.errors import DivergenceError, first_few, warn
from rationalkernels.support.files import PathLike


def summary(paths: Iterable[PathLike], options: Options) -> tuple[dict[str, str], Corpus]:
    """Facts by their titles, and the items as `read` gives them."""
    stored, report = load(paths, options)
    try:
        corpus = apply_options(stored, report, options)
    except DivergenceError as error:  # The rest is still worth showing.
        warn(str(error))
        corpus = stored
    graphs = corpus.graphs
    keys = np.array(corpus.keys, object)
    facts = {
        "format": ", ".join(
            f"{format_named(name).title} ({name})" + f", {files:,} files" * (files > 1)
            for name, files in report.formats.items()
        ),
        "items": f"{len(corpus)}",
        "states": _sizes(state_counts(graphs)),
        "arcs": _sizes(arc_counts(graphs)),
        "vocabulary": _vocabulary(corpus),
        "fillers": _fillers(corpus, report),
        "weights": _weights(stored, corpus, report, options),
        "pruning": _pruning(corpus, report),
        "domain": _domain(corpus, report),
        "labels": _labels(corpus),
        "cyclic": _some(keys[graphs.cyclic]),
        "no path": _some(keys[state_counts(graphs) == 0]),
        "repeated keys": _some([key for key, count in Counter(corpus.keys).items() if count > 1]),
        "skipped": _some([key for key, _ in report.skipped]),
    }
    for title, notes in report.notes.items():
        facts[title] = (
            _spans(notes) if title == "spans" else "; ".join(list(notes)[:3]) + "; ..." * (len(notes) > 3)
        )
    return {title: fact for title, fact in facts.items() if fact}, corpus


def _spans(documents: Iterable[Any]) -> str:
    """The readers of annotations note their documents, since only this summary needs their spans."""
    from rationalkernels.formats.annotations.reading import describe_spans

    return describe_spans(documents)


def _some(keys: np.ndarray | list[str]) -> str:
    return f"{len(keys):,}: {first_few(list(keys))}" if len(keys) else ""


def _sizes(counts: np.ndarray) -> str:
    return f"{counts.sum():,}; an item has {counts.min():,} to {counts.max():,}, mean {counts.mean():,.1f}"


def _vocabulary(corpus: Corpus) -> str:
    counts = np.bincount(corpus.graphs.label, minlength=len(corpus.symbols))[1:]
    commonest = [corpus.symbols[k + 1] for k in np.argsort(-counts, kind="stable")[:5] if counts[k]]
    kind = "bare integers (--symbols names them)" if corpus.symbols.numbered else "symbols"
    return f"{np.count_nonzero(counts)} {kind}" + f"; most arcs have {first_few(commonest)}" * bool(commonest)


def _fillers(corpus: Corpus, report: LoadReport) -> str:
    kept = sorted(name for name in corpus.symbols.names[1:] if without_filler(name, "drop") is None)
    facts = (
        f"dropped {first_few(sorted(report.fillers), 8)}" * bool(report.fillers),
        f"kept {first_few(kept, 8)} (--fillers drop removes them)" * bool(kept),
    )
    return "; ".join(filter(None, facts))


def _weights(stored: Corpus, corpus: Corpus, report: LoadReport, options: Options) -> str:
    graphs = stored.graphs
    if not checks.has_weights(graphs).any():
        held = "none"
    elif report.has_two_scores:
        held = "acoustic and language-model scores"
    else:
        total = totals(graphs)[state_counts(graphs) > 0]
        is_normal = np.abs(total).max() < 1e-3
        held = (
            "paths sum to 1"
            if is_normal
            else f"an item's total cost is {total.min():.4g} to {total.max():.4g}"
        )
    shares = checks.best_shares(corpus.graphs)
    median = f"; the best path's median share is {np.median(shares):.1%}" if len(shares) else ""
    return f"{held}; read as {options.weights or 'posterior'}{median}"


def _pruning(corpus: Corpus, report: LoadReport) -> str:
    if not report.dropped:
        return ""
    return (
        f"--token-floor {corpus.options.get('token_floor', 'of CTC output')} drops {np.mean(report.dropped):.2%} "
        f"of an item's probability on average, and at most {max(report.dropped):.2%}"
    )


def _domain(corpus: Corpus, report: LoadReport) -> str:
    if not report.rescorings:
        return ""
    _, fit, dropped = report.rescorings[0]
    return (
        f"{corpus.options['domain'].sizes()}; {np.mean(fit > 0.5):.0%} of the items fit it; --domain-beam drops "
        f"{dropped.mean():.2%} of an item's probability on average, and at most {dropped.max():.2%}"
    )


def _labels(corpus: Corpus) -> str:
    counts = Counter(corpus.labels or ())
    unlabeled = counts.pop("", 0)
    if not counts:
        return ""
    commonest = ", ".join(f"{label!r} ({count:,})" for label, count in counts.most_common(5))
    classes = f"{len(counts):,} class{'es' * (len(counts) > 1)}: {commonest}{', ...' * (len(counts) > 5)}"
    return classes + f"; {unlabeled:,} without a label" * bool(unlabeled)
