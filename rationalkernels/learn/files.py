"""A classifier applied to files, as the commands apply it: `fit_files`, `read_items` and `evaluate_files`.

`reading` is a dict of arguments of `read`. A model remembers those that shaped its training items.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.checks import warn_if_disjoint
from rationalkernels.formats.reading import options_from, read
from rationalkernels.formats.text.labels import labels_for
from rationalkernels.learn.evaluation import Evaluation, from_scores
from rationalkernels.learn.svc import RationalSVC
from rationalkernels.learn.training import Stage
from rationalkernels.support.errors import InputError, first_few


def fit_files(
    model: RationalSVC, paths: Sequence[str], labels: str | None, reading: Mapping[str, Any], stage: Stage
) -> Corpus:
    """Fit the model to the items in `paths`, and return those. Without a label file, their own labels are used.

    The model keeps the contents of a symbol table, so that predicting does not need the table's file.
    """
    encoding = reading.get("encoding")
    table = options_from(symbols=reading.get("symbols"), encoding=encoding).symbols
    items = read(paths, **{**reading, "symbols": table})
    model.fit_in_stages(items, labels_for(items, labels, encoding=encoding), None, stage)
    if table:
        model.reading_["symbols"] = table
    return items


def read_items(
    model: RationalSVC, paths: Sequence[str], reading: Mapping[str, Any], keys: Sequence[str] = ()
) -> Corpus:
    """Read items as the model's training items were read, except for `reading`. `keys`, if any, select items."""
    items = read(paths, **{**model.reading_, **reading})
    warn_if_disjoint(items, model.fitted_.symbols)
    if not keys:
        return items
    positions = {key: position for position, key in enumerate(items.keys)}
    if missing := [key for key in keys if key not in positions]:
        raise InputError(
            f"{items.source}: has no item {first_few(missing)}. Its keys are {first_few(items.keys)}."
        )
    return items[[positions[key] for key in keys]]


def evaluate_files(
    model: RationalSVC, paths: Sequence[str], labels: str | None, reading: Mapping[str, Any], stage: Stage
) -> Evaluation:
    """Evaluate the model on the items in `paths`. A file's labels are text, so classes are compared as text."""
    items = read_items(model, paths, reading)
    truth = labels_for(items, labels, encoding=reading.get("encoding"))
    with stage("classifying") as progress:
        scores = model.scores(model.as_items(items), progress)
    return from_scores(scores, list(map(str, model.classes_.tolist())), truth)
