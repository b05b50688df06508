"""`Labeler` is the base of both estimators: the public methods that fit, predict, calibrate and save."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling import fitting
from rationalkernels.labeling.fitting import TrainingPlan
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import require_number
from rationalkernels.labeling.metrics import evaluate
from rationalkernels.labeling.model_file import write_labeler
from rationalkernels.labeling.phrasebook import Phrasebook, phrasebook_of
from rationalkernels.labeling.progress import quiet
from rationalkernels.labeling.structures import as_structures, labels_of
from rationalkernels.labeling.training.primal import check_bounded
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, require_choice
from rationalkernels.support.files import PathLike
from rationalkernels.support.threads import Progress, thread_count

log = logging.getLogger("rationalkernels")
_FEW_HELD_OUT_NODES = 500
_MAX_LABELS = 2000


def _classes(label_lists: Sequence[Sequence[Any]]) -> list[Any]:
    """The distinct labels, sorted and checked."""
    kinds = {type(label) for labels in label_lists for label in labels}
    if not kinds:
        raise InputError("there are no tokens to learn from. Give at least one labelled structure.")
    if not any(all(issubclass(kind, base) for kind in kinds) for base in (str, int)):
        names = first_few(sorted(kind.__name__ for kind in kinds))
        raise InputError(f"the labels are of the type(s) {names}. Give all strings, or all integers.")
    classes = sorted({label for labels in label_lists for label in labels})
    if len(classes) > _MAX_LABELS:
        raise InputError(
            f"there are {len(classes):,} different labels ({first_few(classes)}), and the limit is "
            f"{_MAX_LABELS:,}. Are they taken from the right column?"
        )
    return classes


def _indices(label_lists: Sequence[Sequence[Any]], classes: Sequence[Any]) -> list[np.ndarray]:
    """The index of each label among `classes`, or -1."""
    index_of = {label: index for index, label in enumerate(classes)}
    return [np.array([index_of.get(label, -1) for label in labels]) for labels in label_lists]


class Labeler(BaseEstimator):
    """What both labelers share. A subclass defines `_plan` and `_train`."""

    NAME_IN_FILES: str
    """What a model file calls this labeler."""
    form: str
    epochs: int | None
    bio: bool | str
    shuffle: bool
    random_state: Any
    n_jobs: int | None
    vector_weight: float | None = 50.0  # Released pickles lack these two.
    vector_window: int | Sequence[float] | str = "auto"
    phrasebook_: Phrasebook | None = None

    def _plan(self, structures: Sequence[Structure], classes: Sequence[Any]) -> TrainingPlan:
        """Check the parameters, and resolve them for this data."""
        raise NotImplementedError

    def _train(self, task: fitting.TrainingTask) -> fitting.Trained:
        raise NotImplementedError

    def _structure(self) -> str:
        """The kind of structure that the labeler reads."""
        return "sequence"

    def _constant(self, with_vectors: bool) -> float:
        """The constant of k_x. It grows with standardized vectors, or an even degree would take x for −x."""
        if self.vector_weight is None:
            return 1.0
        require_number("vector_weight", self.vector_weight, 0, 1e12)
        return 1.0 + self.vector_weight if with_vectors else 1.0

    def _shared_plan(self, engine: Engine, default_epochs: int) -> TrainingPlan:
        """The plan for the parameters that both labelers have, which are checked."""
        require_choice("form", self.form, ["dual", "primal"])
        if self.form == "primal":
            check_bounded(engine.settings)
        thread_count(self.n_jobs)
        epochs = default_epochs if self.epochs is None else self.epochs
        require_number("epochs", epochs, 1, whole=True)
        shuffler = check_random_state(self.random_state) if self.shuffle else None
        return TrainingPlan(
            self._train, engine, self.form, epochs, self.bio, shuffler, self.n_jobs, self.vector_weight
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_model" in state:  # The name in released pickles.
            state["model_"] = state.pop("_model")
        super().__setstate__(state)

    def fit(
        self, X: Iterable[Any], y: Iterable[Any] | None = None, *, progress: Progress | None = None
    ) -> Self:
        """Learn from labelled structures.

        Parameters
        ----------
        X : iterable
            One entry per structure: a list of tokens, a pair (tokens, parents) or (tokens, edges), or a `Structure`.
            A token is a word, a vector, or a dictionary of features, whose values may be vectors.
        y : iterable of list, optional
            The labels of each structure, all strings or all integers. By default the structures' own, as from `read`.
        progress : callable, optional
            Called from time to time with the work done and the total.
        """
        structures = as_structures(X, self._structure())
        label_lists = [labels for labels in labels_of(structures, y) if labels]
        structures = [structure for structure in structures if len(structure)]
        classes = _classes(label_lists)
        plan = self._plan(structures, classes)
        fitted = fitting.fit(plan, structures, classes, _indices(label_lists, classes), progress or quiet)
        self.model_, self.dual_coef_, self.n_iter_ = fitted
        self.classes_ = np.array(classes)
        self.phrasebook_ = Phrasebook.of(structures, label_lists)
        return self

    def decision_function(self, X: Iterable[Any], *, progress: Progress | None = None) -> list[np.ndarray]:
        """For each structure, an array of scores with a row per node and a column for each of `classes_`."""
        check_is_fitted(self)
        structures = as_structures(X, self.model_.engine.settings.structure)
        return self.model_.scores(structures, self.n_jobs, progress or quiet)

    def predict(self, X: Iterable[Any], *, progress: Progress | None = None) -> list[list[Any]]:
        """The labels of each structure. `X` and `progress` are as for `fit`."""
        scores = self.decision_function(X, progress=progress)
        return self.model_.decode(scores)

    def predict_with_confidence(
        self, X: Iterable[Any], *, progress: Progress | None = None
    ) -> tuple[list[list[Any]], list[np.ndarray]]:
        """What `predict` returns, and for each structure an array of the probabilities that its labels are right.

        The dual SVM, the default, is calibrated by `fit`. Other labelers need `calibrate` first.
        """
        check_is_fitted(self)
        model = self.model_
        calibration = model.calibration
        if calibration is None:
            raise RationalKernelsError(
                "this labeler's confidences are not calibrated. Train it with --dev FILE, or in Python call "
                "calibrate, on labelled data that is not in its training set."
            )
        if calibration.nodes < _FEW_HELD_OUT_NODES:
            log.info("the confidences are rough: they are calibrated on only %d node(s)", calibration.nodes)
        scores = self.decision_function(X, progress=progress)
        confidences = [calibration.probabilities(model.margins(each)) for each in scores]
        return model.decode(scores), confidences

    def spans(
        self,
        items: Any,
        *,
        strings: int = 10,
        domain: Any = None,
        domain_values: Any = None,
        vectors: PathLike | None = None,
        **reading: Any,
    ) -> list[dict[str, Any]]:
        """Find the spans of raw texts, or of what a recognizer heard. The labels must be entity tags.

        Parameters
        ----------
        items : list, dict, Corpus or file
            Texts, token lists or structures; anything else that `rk.corpus` takes, such as n-best lists and CTC
            matrices; or a file in any format, as a `pathlib.Path`, bytes or an open file.
        strings : int, default=10
            How many of a lattice's likeliest strings are labeled. A span's confidence sums over them.
        domain : optional
            As for `rk.read`. By default the training sentences; "none" turns that off. Texts stay as they are.
        domain_values : path or dict, optional
            Values that no training sentence has, such as ``{"drink": ["flat white"]}``.
        vectors : path, optional
            The file of word vectors, if the labeler was trained with one.
        **reading
            Other arguments of `rk.read`, such as `symbols` or `domain_beam`.

        Returns
        -------
        list of dict
            For each item its "key", its "text", and its "spans". Each span has a "type", a "value", a "confidence",
            and the "start" and "end" of its characters in the text.
        """
        from rationalkernels.labeling.reading import with_vectors
        from rationalkernels.labeling.spans import find_spans
        from rationalkernels.labeling.utterances import utterances_of

        def score(structures: list[Structure]) -> list[np.ndarray]:
            return self.decision_function(
                structures if vectors is None else with_vectors(structures, vectors)
            )

        check_is_fitted(self)
        require_number("strings", strings, 1, whole=True)
        book = phrasebook_of(self).with_options(domain, domain_values)
        return find_spans(utterances_of(items, book, reading, strings), self.model_, book, score)

    def calibrate(self, X: Iterable[Any], y: Iterable[Any] | None = None) -> Self:
        """Calibrate the confidences on structures that `fit` has not seen, best from the kind of text to be labelled.

        The predicted labels do not change.
        """
        check_is_fitted(self)
        structures = as_structures(X, self._structure())
        gold_lists = _indices([labels for labels in labels_of(structures, y) if labels], self.model_.labels)
        if not gold_lists:
            raise InputError("there are no tokens to calibrate on. Give at least one labelled structure.")
        if np.mean(np.concatenate(gold_lists) < 0) > 0.5:
            raise InputError(
                f"{structures[0].source}: most labels of the held-out data are new to the labeler, which knows "
                f"{first_few(self.model_.labels)}. Are they taken from the right column?"
            )
        scores = self.decision_function([structure for structure in structures if len(structure)])
        self.model_.calibration = self.model_.calibration_on(scores, gold_lists)
        return self

    def score(self, X: Iterable[Any], y: Iterable[Any] | None = None) -> float:
        """The token accuracy. For entity scores, see `evaluate`."""
        structures = as_structures(X, self._structure())
        return evaluate(labels_of(structures, y), self.predict(structures)).accuracy

    def save(self, path: PathLike) -> None:
        """Write a model file atomically, for `load` and `rk label`. It holds no code, so `token_kernel` is refused."""
        write_labeler(path, self, reading={})
