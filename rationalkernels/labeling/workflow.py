"""Training, labeling and scoring on files, with a model that remembers which columns it reads.

To train: `read_training_file`, `make_labeler` and `train_and_save`. To apply a model: `load_model`, its `read`, and
then `text_with_predictions`, `least_confident_first` or `score_file`. These are the steps of `rk label`.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from rationalkernels.formats.treebanks.structure import LabeledFile, Structure
from rationalkernels.labeling.estimators import HMPerceptron, MarginalizedPerceptron
from rationalkernels.labeling.labeler import Labeler
from rationalkernels.labeling.metrics import Scores, evaluate
from rationalkernels.labeling.model_file import write_labeler
from rationalkernels.labeling.phrasebook import Phrasebook
from rationalkernels.labeling.reading import read_file, with_vectors
from rationalkernels.labeling.storage import load_with_reading
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of
from rationalkernels.support.threads import Progress


class FileOptions(NamedTuple):
    """How to read a file, as in `read`. None stands for the model's choice, or else for the default."""

    format: str | None = None
    encoding: str | None = None
    word: int | str | None = None
    label: int | str | None = None
    features: list[int | str] | None = None
    break_cycles: bool | None = None
    vectors: str | None = None
    skip_bad: bool | None = None

    def columns(self) -> dict[str, Any]:
        """Those of the options that are set, and that a model remembers."""
        names = ("word", "label", "features", "break_cycles")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


class TrainingFile(NamedTuple):
    """A labelled file's structures, its distinct labels, its format, and the options for a model to remember."""

    structures: list[Structure]
    labels: list[str]
    format: str
    reading: dict[str, Any]


def read_training_file(path: PathLike, options: FileOptions, structure: str = "sequence") -> TrainingFile:
    """Read a file with the links that the kernel `structure` needs. Refuses one that has a single label."""
    reading = options.columns()
    format, file = read_file(
        path,
        options.format,
        options.encoding,
        structure=structure,
        labeled=True,
        skip_bad=bool(options.skip_bad),
        **reading,
    )
    labels = sorted({label for each in file.structures for label in each.labels or ()})
    if len(labels) == 1:
        raise InputError(
            f"{name_of(path)}: every label is {labels[0]!r}. Name the labels' column with --label-column."
        )
    if file.columns is not None:
        # Input columns are counted from the left, where they stay when a file lacks the labels' column.
        if "word" in reading:
            reading["word"] = _from_left(reading["word"], file.columns)
        reading["features"] = [_from_left(column, file.columns) for column in reading.get("features", ())]
        reading["columns"] = file.columns
    if file.headers:
        reading["headers"] = file.headers
    structures = file.structures
    if options.vectors is not None:
        structures = with_vectors(structures, options.vectors)
        reading["vectors"] = {
            "path": os.path.abspath(options.vectors),
            "sample": _sample_of_vectors(structures),
        }
    return TrainingFile(structures, labels, format, reading)


def _from_left(column: int | str, width: int) -> int | str:
    return column if isinstance(column, str) or column > 0 else width + 1 + column


def _sample_of_vectors(structures: Sequence[Structure]) -> dict[str, list[float]]:
    """A few words with their vectors, by which a model knows its file of vectors again."""
    sample: dict[str, list[float]] = {}
    for structure in structures:
        for word, vector in zip(structure.tokens, structure.vectors, strict=True):
            if vector is not None and len(sample) < 3:
                sample[word] = vector.tolist()
    return sample


def inapplicable(parameters: Mapping[str, Any]) -> set[str]:
    """The names among `make_labeler`'s parameters that the chosen algorithm does not take."""
    if parameters.get("algorithm") != "hm":
        return set()
    return parameters.keys() - {"algorithm", *HMPerceptron().get_params()}


def make_labeler(parameters: Mapping[str, Any], format: str) -> Labeler:
    """An `HMPerceptron` if the algorithm is "hm", else a `MarginalizedPerceptron` for files of this format."""
    arguments = dict(parameters)
    if arguments.get("algorithm") == "hm":
        del arguments["algorithm"]
        return HMPerceptron(**arguments)
    if format == "brackets":
        arguments.setdefault("structure", "tree")
    return MarginalizedPerceptron(**arguments)


def read_held_out(
    path: PathLike, options: FileOptions, training: TrainingFile, labeler: Labeler
) -> LabeledFile:
    """Read a labelled file as the training file was read."""
    return LoadedModel("the labeler", labeler, training.reading).read(path, options, labeled=True)


def train_and_save(
    labeler: Labeler,
    file: TrainingFile,
    held_out: LabeledFile | None,
    probability: bool,
    path: PathLike,
    progress: Progress | None,
    domain: Any = None,
    values: Any = None,
) -> None:
    """Fit the labeler, calibrate it on `held_out` if that is given, and save it with the file's columns.

    With `probability`, one that is still not calibrated takes the curve of a copy that did not see the last fifth.
    It keeps the `domain` and the `values` for finding spans.
    """
    book = None
    if domain is not None or values is not None:  # A fault in these should not cost the training.
        book = Phrasebook.of(file.structures, [each.labels or () for each in file.structures])
        if book is None:
            raise InputError("--domain and --domain-values serve to find spans, and these labels mark none.")
        book = book.with_options(domain, values)
    labeler.fit(file.structures, progress=progress)
    labeler.phrasebook_ = book or labeler.phrasebook_
    if held_out is not None:
        labeler.calibrate(held_out.structures)
    elif probability and labeler.model_.calibration is None:
        cut = len(file.structures) * 4 // 5
        if not cut:
            raise InputError("--probability needs two structures or more. Give more, or give --dev.")
        copy = clone(labeler).fit(file.structures[:cut], progress=progress)
        labeler.model_.calibration = copy.calibrate(file.structures[cut:]).model_.calibration
    labeler.n_jobs = None  # The model may run on another machine.
    write_labeler(path, labeler, file.reading)


class LoadedModel(NamedTuple):
    """A labeler, what messages call it, and the options with which its training file was read."""

    path: PathLike
    labeler: Labeler
    reading: Mapping[str, Any]

    def read(self, path: PathLike, options: FileOptions, labeled: bool) -> LabeledFile:
        """Read a file as the training file was read, except where `options` differ."""
        remembered = self.reading
        reading = {**remembered, **options.columns(), "skip_bad": bool(options.skip_bad)}
        trained_width = reading.pop("columns", None)
        reading.pop("vectors", None)
        if "features" in remembered and len(reading["features"]) != len(remembered["features"]):
            raise InputError(
                f"{self.path}: was trained with {len(remembered['features'])} column(s) in --features. Name as many."
            )
        structure = getattr(self.labeler, "structure", "sequence")
        _, file = read_file(
            path, options.format, options.encoding, structure=structure, labeled=labeled, **reading
        )
        is_wider = trained_width is not None and (file.columns or 0) > trained_width
        # A column that is counted from the end moves when `predict` adds one.
        label = remembered.get("label", "named by the header" if file.headers else -1)
        if labeled and is_wider and options.label is None and isinstance(label, int) and label < 0:
            raise InputError(
                f"{name_of(path)}: has {file.columns} columns and the training file had {trained_width}, so the "
                "last may hold predictions. Name the column of true labels with --label-column."
            )
        return file._replace(structures=self.with_vectors(file.structures, options))

    def with_vectors(self, structures: list[Structure], options: FileOptions) -> list[Structure]:
        """The structures with their words' vectors, if the labeler takes any and they have none yet."""
        trained = self.reading.get("vectors")
        if (options.vectors is None and trained is None) or all(
            each.vectors is not None for each in structures
        ):
            return structures
        return _with_same_vectors(structures, options.vectors, trained, self.path)


def load_model(path: PathLike, options: FileOptions, jobs: int | None) -> LoadedModel:
    """Load a model that is to read files with these options."""
    labeler, remembered = load_with_reading(path)
    labeler.n_jobs = jobs
    if options.vectors is not None and labeler.model_.scaling is None:
        raise InputError(f"{path}: was trained without vectors. Leave --vectors out.")
    return LoadedModel(path, labeler, remembered)


def _with_same_vectors(
    structures: Sequence[Structure], given: str | None, trained: Any, model: PathLike
) -> list[Structure]:
    """The structures with vectors from the file `given`, or else the model's. It must fit the model's sample."""
    path = given or trained["path"]
    if not given and not os.path.isfile(path):
        raise InputError(
            f"{model}: was trained with the vectors in {path}, which is not there. Give --vectors."
        )
    sample = trained["sample"] if trained else {}
    found, *structures = with_vectors([Structure(list(sample)), *structures], path)
    for (word, expected), vector in zip(sample.items(), found.vectors, strict=True):
        if vector is None or len(vector) != len(expected) or not np.allclose(vector, expected, 0.01, 0.001):
            raise InputError(
                f"{path}: does not have the vector of {word!r} that {model} was trained with. Give the same vectors."
            )
    return structures


def text_with_predictions(
    labeler: Labeler, file: LabeledFile, with_confidence: bool, progress: Progress | None
) -> str:
    """The file's text with the predicted labels, and perhaps their confidences, in it. It ends in a newline."""
    if with_confidence:
        predicted, confidences = labeler.predict_with_confidence(file.structures, progress=progress)
        cells = [[f"{value:.4f}" for value in values] for values in confidences]
        text = file.with_predictions([list(map(str, labels)) for labels in predicted], cells)
    else:
        text = file.with_predictions(_predict_strings(labeler, file, progress))
    return text if text.endswith("\n") else text + "\n"


class UncertainLabel(NamedTuple):
    """A structure's least confident label: its confidence, the structure's place in the file, and the node."""

    confidence: float
    place: str
    token: str
    label: str
    text: str
    """All the structure's tokens."""


def least_confident_first(
    labeler: Labeler, file: LabeledFile, progress: Progress | None
) -> list[UncertainLabel]:
    """The least confident label of each structure, from the lowest confidence up."""
    uncertain = []
    results = labeler.predict_with_confidence(file.structures, progress=progress)
    for structure, labels, confidences in zip(file.structures, *results, strict=True):
        node = int(confidences.argmin())
        text = " ".join(filter(None, structure.tokens))
        uncertain.append(
            UncertainLabel(
                confidences[node], structure.source, structure.tokens[node], str(labels[node]), text
            )
        )
    return sorted(uncertain, key=lambda each: each.confidence)


def score_file(labeler: Labeler, file: LabeledFile, path: PathLike, progress: Progress | None) -> Scores:
    """Score the labeler on the file read from `path`. Warns of new labels, and refuses a majority of them."""
    reference = [structure.labels or () for structure in file.structures]
    known = set(map(str, labeler.classes_))
    unknown = [label for labels in reference for label in labels if label not in known]
    if unknown:
        examples = first_few(sorted(set(unknown)))
        message = f"{name_of(path)}: {len(unknown):,} label(s) are new to the model: {examples}."
        if 2 * len(unknown) > sum(map(len, reference)):
            raise InputError(f"{message} Name the column of true labels with --label-column.")
        warn(message)
    return evaluate(reference, _predict_strings(labeler, file, progress))


def _predict_strings(labeler: Labeler, file: LabeledFile, progress: Progress | None) -> list[list[str]]:
    return [list(map(str, labels)) for labels in labeler.predict(file.structures, progress=progress)]
