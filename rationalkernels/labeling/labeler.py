"""`Labeler`: what the two estimators share: checking the data, the prior, shuffling, and prediction."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling import decoding
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import Settings, require_number
from rationalkernels.labeling.metrics import check_aligned, evaluate
from rationalkernels.labeling.model import Model, empty_form, small_tiles
from rationalkernels.labeling.nodes import Nodes, as_structures
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.labeling.training.dual import Form
from rationalkernels.labeling.training.primal import check_bounded
from rationalkernels.labeling.training.schedule import Schedule, part, quiet
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, require_choice
from rationalkernels.support.files import PathLike
from rationalkernels.support.threads import Progress, thread_count

log = logging.getLogger("rationalkernels")
LAYOUT = 1
"""The version of what a labeler keeps in the container, `word_features` included."""
_CRF_WINDOW = 2
_MOST_LABELS = 2000


def labels_of(structures: Sequence[Structure], y: Iterable[Any] | None) -> list[list[Any]]:
    """`y` if it is given, else the structures' own labels; checked against the tokens."""
    if y is None and (bare := [structure for structure in structures if structure.labels is None]):
        raise InputError(
            f"{bare[0].source}: has no labels. Give y, with a list of labels for each structure."
        )
    lists: list[Any] = [structure.labels for structure in structures] if y is None else list(y)
    check_aligned(structures, lists)
    return [[label.item() if isinstance(label, np.generic) else label for label in own] for own in lists]


def _classes(labels: Sequence[Sequence[Any]]) -> list[Any]:
    kinds = {type(label) for own in labels for label in own}
    if not kinds:
        raise InputError("there are no tokens to learn from. Give at least one labelled structure.")
    if not any(all(issubclass(kind, base) for kind in kinds) for base in (str, int)):
        names = first_few(sorted(kind.__name__ for kind in kinds))
        raise InputError(f"the labels are of the type(s) {names}. Give all strings, or all integers.")
    classes = sorted({label for own in labels for label in own})
    if len(classes) > _MOST_LABELS:
        raise InputError(
            f"there are {len(classes):,} different labels ({first_few(classes)}), and the limit is "
            f"{_MOST_LABELS:,}. Are they taken from the right column?"
        )
    return classes


class Task(NamedTuple):
    """The training nodes, in the order of the form's blocks."""

    classes: list[Any]
    engine: Engine
    form: Form
    schedule: Schedule
    gold: np.ndarray
    prior: np.ndarray
    bio: np.ndarray | None


class Labeler(BaseEstimator):
    """What both labelers share. A subclass describes its kernel and trains on a `Task`."""

    _NAME: str
    """What a model file calls this labeler."""
    form: str
    epochs: int | None
    bio: bool | str
    shuffle: bool
    random_state: Any
    n_jobs: int | None

    def _engine(self, structures: Sequence[Structure], classes: Sequence[Any]) -> Engine:
        raise NotImplementedError

    def _train(self, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
        """α, and the transitions to decode with."""
        raise NotImplementedError

    def _structure(self) -> str:
        return "sequence"

    def _prior(self, classes: Sequence[Any]) -> tuple[str, float]:
        """The prior's kind and weight."""
        return "uniform", 0.0

    def _credits(self, classes: Sequence[Any]) -> np.ndarray | None:
        """What BIO decoding adds to each label's score."""
        return None

    def _default_epochs(self) -> int:
        return 10

    def fit(
        self, X: Iterable[Any], y: Iterable[Any] | None = None, *, progress: Progress | None = None
    ) -> Self:
        """Learns from structures and a list of labels for each.

        Args:
            X: Each a list of tokens, a `Structure`, or a pair (tokens, parents) or (tokens, edges).
            y: May be left out where the structures have labels, as those of `read` do.
            progress: Called now and then with the work done and the work in all.
        """
        structures = as_structures(X, self._structure())
        labels = [own for own in labels_of(structures, y) if own]
        structures, classes = [structure for structure in structures if len(structure)], _classes(labels)
        engine, (prior_kind, prior_weight) = self._engine(structures, classes), self._prior(classes)
        epochs = self._checked_epochs(engine.settings)
        numbers = {label: number for number, label in enumerate(classes)}
        paths = [np.array([numbers[label] for label in own]) for own in labels]
        bio, gold = self._bio(classes, paths), np.concatenate(paths)
        table = TokenTable(opaque=engine.settings.token_kernel is not None)
        table.note_lowercase(structures)
        nodes = Nodes.of(structures, engine.settings.structure, table)

        report = progress or quiet
        learned, share = None, 0.5 if prior_kind == "crf" else 0.0
        if prior_kind in priors.LEARNED:
            window = min(_CRF_WINDOW, len(engine.settings.window) // 2)
            learned, prior = priors.fit(prior_kind, nodes, gold, len(classes), window, part(report, 0, share))
        else:
            prior = priors.probabilities(structures, classes, given=prior_kind == "given")

        shuffler = check_random_state(self.random_state) if self.shuffle else None
        order = shuffler.permutation(len(structures)) if shuffler else np.arange(len(structures))
        at = nodes.positions(order)
        with small_tiles():
            blocks = engine.blocks(nodes.take(order), prior[at])
            schedule = Schedule(blocks, epochs, shuffler, part(report, share, 1))
            form = empty_form(self.form, engine, blocks, prior_kind, self.n_jobs)
            alpha, transitions = self._train(Task(classes, engine, form, schedule, gold[at], prior[at], bio))
        report(10_000, 10_000)

        self.classes_, self.n_iter_, self.dual_coef_ = (
            np.array(classes),
            schedule.epochs,
            alpha[np.argsort(at)],
        )
        beta = (self.dual_coef_ * engine.anchors(prior)) @ engine.label_kernel
        kept = np.flatnonzero(np.add.reduceat(beta.any(axis=1), nodes.starts[:-1]))
        at = nodes.positions(kept)
        log.debug(
            "%d epoch(s); %d of %d nodes bear weight", schedule.epochs, beta.any(axis=1).sum(), len(beta)
        )
        self._model = Model(
            engine=engine,
            form=self.form,
            labels=classes,
            feature_names=table.names,
            support=nodes.take(kept),
            support_prior=prior[at],
            beta=beta[at],
            prior=prior_kind,
            learned_prior=learned,
            prior_weight=prior_weight,
            transitions=transitions,
            credits=None if bio is None else self._credits(classes),
        )
        return self

    def _checked_epochs(self, settings: Settings) -> int:
        require_choice("form", self.form, ["dual", "primal"])
        if self.form == "primal":
            check_bounded(settings)
        thread_count(self.n_jobs)
        epochs = self._default_epochs() if self.epochs is None else self.epochs
        require_number("epochs", epochs, 1, whole=True)
        return epochs

    def _bio(self, classes: Sequence[Any], paths: Sequence[np.ndarray]) -> np.ndarray | None:
        if self.bio not in (True, False, "auto"):
            raise RationalKernelsError(f"bio cannot be {self.bio!r}. Give True, False or 'auto'.")
        if not (decoding.follows_bio(classes, paths) if self.bio == "auto" else self.bio):
            return None
        if others := [label for label in classes if not decoding.is_entity_tag(label)]:
            raise InputError(
                f"BIO decoding needs O, B-TYPE and I-TYPE, not {first_few(others)}. Turn it off."
            )
        transitions = decoding.bio_transitions(classes)
        unreachable = [tag for tag in classes if tag[0] in "IE" and f"B{tag[1:]}" not in classes]
        if unreachable and self.bio != "auto":
            raise InputError(
                f"BIO decoding could never give {first_few(unreachable)}: no B- tag begins it. Turn it off."
            )
        log.debug("decoding well-formed entity tags only")
        return transitions

    def decision_function(self, X: Iterable[Any], *, progress: Progress | None = None) -> list[np.ndarray]:
        """For each structure, the score of each node (rows) for each of `classes_` (columns)."""
        check_is_fitted(self)
        structures = as_structures(X, self._model.engine.settings.structure)
        return self._model.scores(structures, self.n_jobs, progress or quiet)

    def predict(self, X: Iterable[Any], *, progress: Progress | None = None) -> list[list[Any]]:
        """A list of labels for each structure."""
        return [self._model.decode(scores) for scores in self.decision_function(X, progress=progress)]

    def score(self, X: Iterable[Any], y: Iterable[Any] | None = None) -> float:
        """Token accuracy. For entities, see `evaluate`."""
        structures = as_structures(X, self._structure())
        return evaluate(labels_of(structures, y), self.predict(structures)).accuracy

    def save(self, path: PathLike) -> None:
        """Writes a file with no pickle and no code, for `load` and for `rk label`."""
        self._save(path, {})

    def _save(self, path: PathLike, reading: Mapping[str, Any]) -> None:
        """`reading` holds the options with which `rk label` read the training file."""
        check_is_fitted(self)
        content, arrays = self._model.flattened()
        parameters = self.get_params()
        if callable(parameters.get("label_kernel")):
            parameters["label_kernel"] = self._model.engine.label_kernel
        if isinstance(self.random_state, np.random.RandomState):
            parameters["random_state"] = None
        header = {"layout": LAYOUT, "labeler": self._NAME, "parameters": parameters, "epochs": self.n_iter_}
        header |= {"model": content, "reading": reading}
        plain = json.loads(json.dumps(header, default=lambda value: np.asarray(value).tolist()))
        container.save(path, "labeler", plain, arrays)
