"""A model applied to files, as the commands apply it: `read_training`, `load_model`, `read_items` and `evaluate_files`.

`reading` is a dict of the arguments of `read` that the user gave. A model remembers those that shaped its training
items, and its fields' names and columns.
"""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from rationalkernels.automata.corpus import Corpus, positions
from rationalkernels.formats.checks import warn_if_disjoint
from rationalkernels.formats.field_files import FieldSource, read_fields
from rationalkernels.formats.reading import options_from, read_like
from rationalkernels.formats.sources import sources_of
from rationalkernels.formats.steps import Reading, settled
from rationalkernels.formats.text.labels import labels_for, some_labels_for, spelled_like
from rationalkernels.learn import inputs, storage
from rationalkernels.learn.estimator import PlainSVM, SupportVectorMachine
from rationalkernels.learn.evaluation import Evaluation, RegressionEvaluation, of_model
from rationalkernels.learn.inputs import Examples, FieldKind
from rationalkernels.learn.labels import labels_of
from rationalkernels.learn.scorers import BySupport
from rationalkernels.learn.targets import LabelSets, Multiclass, Target, label_array, label_warning
from rationalkernels.learn.training import Stage
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.source import expand

log = logging.getLogger("rationalkernels")

Fields = Mapping[str, FieldSource]


class Labeled(NamedTuple):
    """The files of some labeled items."""

    paths: Sequence[str]
    labels: Sequence[str] = ()
    """The label files. Without any, the items' own labels are used."""
    fields: Fields | None = None
    by_file: bool = False
    """Whether each path is a class, named after it or written as LABEL=PATH."""


class TrainingFiles(NamedTuple):
    """The files of a training run."""

    train: Labeled
    dev: Labeled | None = None
    groups: str | None = None
    """A file that gives each key a group, in the form of a label file; or a column of the items' table."""
    are_classes: bool = False
    """Whether the user vouches that the labels are classes, however they look."""


def read_training(
    model: SupportVectorMachine, files: TrainingFiles, reading: Reading
) -> tuple[Examples, Examples | None]:
    """Read the training examples, and the development set if there is one, for `model.fit_examples`."""
    model.settings.check()
    kind = model.target_kind
    items = settled(_read_labeled(files.train, {}, reading, files.train.fields or {}))
    every_item = items
    items, labels, kept = _labeled_part(items, files.train, kind, reading)
    if (
        kind is Multiclass
        and not (files.are_classes or files.train.by_file)
        and (warning := label_warning(labels))
    ):
        message = f"{_where(files.train, items)}: {warning.message}"
        if warning.is_grave:
            raise InputError(f"{message} If they are classes, give --classes.")
        warn(message)
    groups = None if files.groups is None else _groups(every_item, kept, files.groups, files.train, reading)
    if groups == labels:
        warn(
            f"--groups {files.groups} gives each item's label as its group, so no fold sees the class that it tests."
        )
    dev = None
    if files.dev is not None:
        sources = field_sources(
            inputs.field_kinds(items), files.dev.fields or {}, "the training items have", "--dev-field"
        )
        held = _read_labeled(files.dev, items.options, reading, sources)
        warn_if_disjoint(held, items)
        held, truth, _ = _labeled_part(held, files.dev, kind, reading)
        dev = held, _spelled_like(truth, kind, kind.of(labels))
    return model.examples(items, labels, None, groups, dev)


def fit_and_count(
    model: SupportVectorMachine,
    examples: Examples,
    dev: Examples | None,
    stage: Stage,
    validate: bool = False,
) -> int:
    """Fit the model to what `read_training` gave for the files, and return the number of items trained on.

    `validate` asks for held-out figures.
    """
    model.fit_examples(examples, dev, stage, validate)
    return len(examples.items) + (len(dev.items) if dev is not None and model.settings.refit else 0)


def load_model(path: str) -> SupportVectorMachine:
    """Read a model file of either kind."""
    parameters, fitted = storage.load(path)
    return PlainSVM(fitted.is_regression).restore(parameters, fitted)


def read_items(
    model: SupportVectorMachine,
    paths: Sequence[str],
    reading: Reading,
    keys: Sequence[str] = (),
    fields: Fields | None = None,
) -> Corpus:
    """Read items as the model's training items were read, except for `reading`. `keys`, if any, select items."""
    items = _read_for(model, Labeled(paths, fields=fields), reading)
    return items[positions(items, keys)] if keys else items


def evaluate_files(
    model: SupportVectorMachine, files: Labeled, reading: Reading, stage: Stage
) -> Evaluation | RegressionEvaluation:
    """Evaluate the model on labeled files."""
    labeled = _with_truth(model, _read_for(model, files, reading), files, reading)
    with stage("predicting") as progress:
        return of_model(model, *labeled, progress)


def review_files(
    model: SupportVectorMachine,
    files: Labeled,
    reading: Reading,
    stage: Stage,
    top: int | None,
    unlabeled: bool,
) -> list[dict[str, Any]]:
    """What `review` lists of the files' items."""
    from rationalkernels.learn import reviewing

    items = _read_for(model, files, reading)
    if unlabeled or not (files.labels or reviewing.has_labels(items)):
        return reviewing.instructive(model, model.as_items(items), top, stage)
    return reviewing.doubtful(model, *_with_truth(model, items, files, reading), top, stage)


def _with_truth(
    model: SupportVectorMachine, items: Corpus, files: Labeled, reading: Reading
) -> tuple[Corpus, list[Any], Target]:
    """The labeled items, their labels, and the model's target. A file's labels are text, so its classes become text."""
    kind = type(model.fitted_.target)
    target = kind(label_array(map(str, model.fitted_.classes.tolist())))
    items, labels, _ = _labeled_part(items, files, kind, reading)
    return model.as_items(items), _spelled_like(labels, kind, target), target


def _read_for(model: SupportVectorMachine, files: Labeled, reading: Reading) -> Corpus:
    fitted = model.fitted_
    sources = field_sources(fitted.fields or {}, files.fields or {}, "the model has", "--field")
    items = _read_labeled(files, model.reading_, reading, sources)
    warn_if_unlike_training(model, items)
    return items


def warn_if_unlike_training(model: SupportVectorMachine, items: Corpus) -> None:
    """Warn if the items or their fields share almost no symbols with the model's."""
    fitted = model.fitted_
    warn_if_disjoint(items, fitted.symbols)
    if isinstance(fitted.scorer, BySupport):
        for name, known in fitted.scorer.support.fields.items():
            warn_if_disjoint(items.fields[name], known, f"the training data's field {name!r}")


def field_sources(
    kinds: Mapping[str, FieldKind], given: Fields, owner: str, flag: str
) -> dict[str, FieldSource]:
    """Where to read each field that training had: where the user says, or else in the same columns."""
    unknown = [name for name in given if name not in kinds]
    sources = {}
    for name, kind in kinds.items():
        if name not in given and not kind.columns:
            other = f" There is none called {first_few(unknown)}." if unknown else ""
            raise InputError(
                f"{owner} the field {name!r}, which is missing here. Give {flag} {name}=FILE.{other}"
            )
        source = given.get(name, FieldSource(columns=kind.columns))
        sources[name] = source._replace(
            reading=kind.reading if kind.width is None else None, known=kind.columns
        )
    if unknown:
        log.info("%s no field %s, so it is not read", owner, first_few(unknown))
    return sources


def _read_labeled(files: Labeled, inherited: Reading, reading: Reading, fields: Fields) -> Corpus:
    # Beside a label file, the names of columns may be meant for that, so the items need not have them.
    for_labels = {
        name: reading[name] for name in ("key_column", "label_column") if files.labels and name in reading
    }
    inherited = {**inherited, **for_labels}
    if str(for_labels.get("label_column")).isdecimal():  # A number would fit the items' file by chance.
        del inherited["label_column"]
    own = {name: value for name, value in reading.items() if name not in for_labels}
    if not files.by_file:
        return read_fields(read_like(files.paths, inherited, own), files.paths, fields, reading)
    options = options_from(**{**inherited, **own})
    classes = _classes_of_files(files.paths)
    sources = [each._replace(label=label) for label, path in classes for each in sources_of(path, options)]
    return read_fields(read_like(sources, inherited, own), [path for _, path in classes], fields, reading)


def _classes_of_files(arguments: Sequence[str]) -> list[tuple[str, str]]:
    """Each class with a path. A folder is one class, and each file of a pattern is its own."""
    classes = []
    for argument in arguments:
        label, _, path = argument.partition("=")
        if label and path and not os.path.exists(argument):
            classes.append((label, path))
        elif os.path.isdir(argument):
            classes.append((os.path.basename(os.path.abspath(argument)), argument))
        else:
            for each in expand(argument):
                classes.append(
                    (re.sub(r"(?<=.)(\.[A-Za-z]\w*)?(\.gz)?$", "", os.path.basename(each), count=1), each)
                )
    return classes


def _labeled_part(
    items: Corpus, files: Labeled, kind: type[Target], reading: Reading
) -> tuple[Corpus, list[Any], list[int]]:
    """The items that have a label, their labels, and their positions."""
    columns = {"label_column": reading["label_column"]} if "label_column" in reading else {}
    cells = some_labels_for(
        replace(items, options={**items.options, **columns}),
        files.labels,
        encoding=reading.get("encoding"),
        multilabel=issubclass(kind, LabelSets),
        may_share_keys=len(files.paths) > 1,
    )
    kept = [position for position, cell in enumerate(cells) if cell is not None]
    items = items if len(kept) == len(items) else items[kept]
    try:
        return items, labels_of([cells[position] for position in kept], items, kind), kept
    except InputError as error:
        raise InputError(f"{_where(files, items)}: {error}") from None


def _where(files: Labeled, items: Corpus) -> str:
    return " and ".join(files.labels) or items.source


def _spelled_like(labels: list[Any], kind: type[Target], target: Target) -> list[Any]:
    if kind.is_regression:
        return labels
    classes = target.classes.tolist()
    if kind is Multiclass:
        return spelled_like(labels, classes)
    distinct = list({label for each in labels for label in each})
    spelling = dict(zip(distinct, spelled_like(distinct, classes), strict=True))
    return [sorted({spelling[label] for label in each}) for each in labels]


def _groups(items: Corpus, kept: list[int], name: str, files: Labeled, reading: Reading) -> list[str]:
    """Each kept item's group, from the file of this name, or else from that column of the items' own table."""
    if os.path.exists(name) or name == "-":
        try:
            named = replace(items[kept], options={}, labels=None)
            return labels_for(
                named, name, encoding=reading.get("encoding"), may_share_keys=len(files.paths) > 1
            )
        except InputError as error:
            raise InputError(f"--groups is read like a label file: {error}") from None
    paths = [path for _, path in _classes_of_files(files.paths)] if files.by_file else files.paths
    try:
        column = read_fields(items, paths, {name: FieldSource(columns=(name,), reading={})}, reading).fields[
            name
        ]
    except InputError:
        raise InputError(f"--groups {name}: is neither a file nor a column of {items.source}.") from None
    return [" ".join(each.best_path()) for each in column[kept]]
