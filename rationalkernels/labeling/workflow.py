"""Training, labeling and scoring on files, with a model that remembers which columns it reads.

To train: `read_training_file`, `make_labeler` and `train_and_save`. To apply a model: `load_with_file`, and then
`text_with_predictions` or `score_file`. These are the steps of `rk label`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rationalkernels.formats.treebanks.structure import LabeledFile, Structure
from rationalkernels.labeling.estimators import HMPerceptron, MarginalizedPerceptron
from rationalkernels.labeling.labeler import Labeler
from rationalkernels.labeling.metrics import Scores, evaluate
from rationalkernels.labeling.model_file import write_labeler
from rationalkernels.labeling.reading import read_file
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
        path, options.format, options.encoding, structure=structure, labeled=True, **reading
    )
    labels = sorted({label for each in file.structures for label in each.labels or ()})
    if len(labels) == 1:
        raise InputError(
            f"{name_of(path)}: every label is {labels[0]!r}. Name the labels' column with --label."
        )
    if file.columns is not None:
        # Input columns are counted from the left, where they stay when a file lacks the labels' column.
        if "word" in reading:
            reading["word"] = _from_left(reading["word"], file.columns)
        reading["features"] = [_from_left(column, file.columns) for column in reading.get("features", ())]
        reading["columns"] = file.columns
    return TrainingFile(file.structures, labels, format, reading)


def _from_left(column: int, width: int) -> int:
    return column if column > 0 else width + 1 + column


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


def train_and_save(labeler: Labeler, file: TrainingFile, path: PathLike, progress: Progress | None) -> None:
    """Fit the labeler, and save it with the file's columns and without this machine's number of threads."""
    labeler.fit(file.structures, progress=progress)
    labeler.n_jobs = None
    write_labeler(path, labeler, file.reading)


def load_with_file(
    model: PathLike, path: PathLike, options: FileOptions, *, labeled: bool, jobs: int | None
) -> tuple[Labeler, LabeledFile]:
    """Load a model, and read a file as its training file was read, except where `options` differ."""
    labeler, remembered = load_with_reading(model)
    labeler.n_jobs = jobs
    reading = remembered | options.columns()
    trained_width = reading.pop("columns", None)
    if "features" in remembered and len(reading["features"]) != len(remembered["features"]):
        raise InputError(
            f"{model}: was trained with {len(remembered['features'])} column(s) in --features. Name as many."
        )
    structure = getattr(labeler, "structure", "sequence")
    _, file = read_file(
        path, options.format, options.encoding, structure=structure, labeled=labeled, **reading
    )
    is_wider = trained_width is not None and (file.columns or 0) > trained_width
    # A column that is counted from the end moves when `predict` adds one.
    if labeled and is_wider and options.label is None and remembered.get("label", -1) < 0:
        raise InputError(
            f"{name_of(path)}: has {file.columns} columns and the training file had {trained_width}, so the "
            "last may hold predictions. Name the column of true labels with --label."
        )
    return labeler, file


def text_with_predictions(labeler: Labeler, file: LabeledFile, progress: Progress | None) -> str:
    """The file's text with the predicted labels written into it, ending in a newline."""
    text = file.with_predictions(_predict_strings(labeler, file, progress))
    return text if text.endswith("\n") else text + "\n"


def score_file(labeler: Labeler, file: LabeledFile, path: PathLike, progress: Progress | None) -> Scores:
    """Score the labeler on the file read from `path`. Warns of new labels, and refuses a majority of them."""
    reference = [structure.labels or () for structure in file.structures]
    known = set(map(str, labeler.classes_))
    unknown = [label for labels in reference for label in labels if label not in known]
    if unknown:
        examples = first_few(sorted(set(unknown)))
        message = f"{name_of(path)}: {len(unknown):,} label(s) are new to the model: {examples}."
        if 2 * len(unknown) > sum(map(len, reference)):
            raise InputError(f"{message} Name the column of true labels with --label.")
        warn(message)
    return evaluate(reference, _predict_strings(labeler, file, progress))


def _predict_strings(labeler: Labeler, file: LabeledFile, progress: Progress | None) -> list[list[str]]:
    return [list(map(str, labels)) for labels in labeler.predict(file.structures, progress=progress)]
