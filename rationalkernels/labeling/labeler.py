"""`Labeler` is the base of both estimators: it prepares a `Task` for their trainers, predicts and saves."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import Settings, require_number
from rationalkernels.labeling.metrics import evaluate
from rationalkernels.labeling.model import Model, empty_form, small_tiles
from rationalkernels.labeling.model_file import write_labeler
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.progress import STEPS, quiet, stage
from rationalkernels.labeling.structures import as_structures, given_prior, labels_of, uniform_prior
from rationalkernels.labeling.tags import bio_transitions, follows_bio, is_entity_tag
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.labeling.training.dual import Form
from rationalkernels.labeling.training.primal import check_bounded
from rationalkernels.labeling.training.schedule import Schedule
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, require_choice
from rationalkernels.support.files import PathLike
from rationalkernels.support.threads import Progress, thread_count

log = logging.getLogger("rationalkernels")
_CRF_WINDOW = 2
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


class Task(NamedTuple):
    """What a trainer needs. `gold` and `prior` have a row for each node, in the order of the form's blocks."""

    classes: list[Any]
    engine: Engine
    form: Form
    schedule: Schedule
    gold: np.ndarray
    """The index of each node's true label."""
    prior: np.ndarray
    bio: np.ndarray | None
    """The transitions that keep tags well-formed, if decoding is to do so."""


class Labeler(BaseEstimator):
    """What both labelers share. A subclass defines `_engine` and `_train`, and may override the other hooks."""

    NAME_IN_FILES: str
    """What a model file calls this labeler."""
    form: str
    epochs: int | None
    bio: bool | str
    shuffle: bool
    random_state: Any
    n_jobs: int | None

    def _engine(self, structures: Sequence[Structure], classes: Sequence[Any]) -> Engine:
        """Check the parameters, and return the kernel for this data."""
        raise NotImplementedError

    def _train(self, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
        """Return α, and the transitions to decode with, if any."""
        raise NotImplementedError

    def _structure(self) -> str:
        """The kind of structure that the labeler reads."""
        return "sequence"

    def _prior(self, classes: Sequence[Any]) -> tuple[str, float]:
        """The prior's kind and weight."""
        return "uniform", 0.0

    def _credits(self, classes: Sequence[Any]) -> np.ndarray | None:
        """What BIO decoding adds to each label's score."""
        return None

    def _default_epochs(self) -> int:
        return 10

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
            A token is a word or a dictionary of features.
        y : iterable of list, optional
            The labels of each structure, all strings or all integers. By default the structures' own, as from `read`.
        progress : callable, optional
            Called from time to time with the work done and the total.

        Returns
        -------
        self

        Raises
        ------
        RationalKernelsError
            If a parameter or a structure is invalid, the labels do not match the tokens, or memory is too short.

        Examples
        --------
        >>> from rationalkernels.labeling import MarginalizedPerceptron
        >>> tagger = MarginalizedPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
        >>> tagger.classes_.tolist()
        ['N', 'V']
        """
        structures = as_structures(X, self._structure())
        label_lists = [labels for labels in labels_of(structures, y) if labels]
        structures = [structure for structure in structures if len(structure)]
        classes = _classes(label_lists)
        engine = self._engine(structures, classes)
        prior_kind, prior_weight = self._prior(classes)
        epochs = self._checked_epochs(engine.settings)

        index_of = {label: index for index, label in enumerate(classes)}
        gold_lists = [np.array([index_of[label] for label in labels]) for labels in label_lists]
        bio = self._bio_transitions(classes, gold_lists)
        gold = np.concatenate(gold_lists)
        table = TokenTable(opaque=engine.settings.token_kernel is not None)
        table.note_lowercase(structures)
        nodes = Nodes.of(structures, engine.settings.structure, table)

        report = progress or quiet
        prior_share = 0.5 if prior_kind == "crf" else 0.0
        learned_prior = None
        if prior_kind in priors.LEARNED:
            window = min(_CRF_WINDOW, len(engine.settings.window) // 2)
            learned_prior, prior = priors.fit(
                prior_kind, nodes, gold, len(classes), window, stage(report, 0, prior_share)
            )
        elif prior_kind == "given":
            prior = given_prior(structures, classes)
        else:
            prior = uniform_prior(len(nodes), len(classes))

        shuffler = check_random_state(self.random_state) if self.shuffle else None
        order = shuffler.permutation(len(structures)) if shuffler else np.arange(len(structures))
        shuffled = nodes.positions(order)
        with small_tiles():
            blocks = engine.blocks(nodes.take(order), prior[shuffled])
            schedule = Schedule(blocks, epochs, shuffler, stage(report, prior_share, 1))
            form = empty_form(self.form, engine, blocks, prior_kind, self.n_jobs)
            task = Task(classes, engine, form, schedule, gold[shuffled], prior[shuffled], bio)
            alpha, transitions = self._train(task)
        report(STEPS, STEPS)

        self.classes_ = np.array(classes)
        self.n_iter_ = schedule.epochs
        self.dual_coef_ = alpha[np.argsort(shuffled)]
        beta = (self.dual_coef_ * engine.anchors(prior)) @ engine.label_kernel
        has_weight = beta.any(axis=1)
        log.debug("%d epoch(s); %d of %d nodes have a weight", schedule.epochs, has_weight.sum(), len(beta))
        support = np.flatnonzero(np.add.reduceat(has_weight, nodes.starts[:-1]))
        support_nodes = nodes.positions(support)
        self.model_ = Model(
            engine=engine,
            form=self.form,
            labels=classes,
            feature_names=table.names,
            support=nodes.take(support),
            support_prior=prior[support_nodes],
            beta=beta[support_nodes],
            prior=prior_kind,
            learned_prior=learned_prior,
            prior_weight=prior_weight,
            transitions=transitions,
            credits=None if bio is None else self._credits(classes),
        )
        return self

    def _checked_epochs(self, settings: Settings) -> int:
        """Check `form`, `n_jobs` and `epochs`, and return the most passes to make."""
        require_choice("form", self.form, ["dual", "primal"])
        if self.form == "primal":
            check_bounded(settings)
        thread_count(self.n_jobs)
        epochs = self._default_epochs() if self.epochs is None else self.epochs
        require_number("epochs", epochs, 1, whole=True)
        return epochs

    def _bio_transitions(self, classes: Sequence[Any], gold_lists: Sequence[np.ndarray]) -> np.ndarray | None:
        """The transitions that keep tags well-formed, or None if `bio` does not apply to these labels."""
        if self.bio not in (True, False, "auto"):
            raise RationalKernelsError(f"bio cannot be {self.bio!r}. Give True, False or 'auto'.")
        wanted = follows_bio(classes, gold_lists) if self.bio == "auto" else self.bio
        if not wanted:
            return None
        if others := [label for label in classes if not is_entity_tag(label)]:
            raise InputError(
                f"BIO decoding needs O, B-TYPE and I-TYPE, not {first_few(others)}. Turn it off."
            )
        transitions = bio_transitions(classes)
        unreachable = [tag for tag in classes if tag[0] in "IE" and f"B{tag[1:]}" not in classes]
        if unreachable and self.bio != "auto":
            raise InputError(
                f"BIO decoding could never give {first_few(unreachable)}: no B- tag begins it. Turn it off."
            )
        log.debug("decoding well-formed entity tags only")
        return transitions

    def decision_function(self, X: Iterable[Any], *, progress: Progress | None = None) -> list[np.ndarray]:
        """Score each label of each node.

        Parameters
        ----------
        X : iterable
            Structures, as for `fit`.
        progress : callable, optional
            Called from time to time with the work done and the total.

        Returns
        -------
        list of ndarray
            For each structure, a row for each node and a column for each of `classes_`.

        Raises
        ------
        NotFittedError
            If the labeler has not been fitted.
        RationalKernelsError
            If a structure is invalid, or too large for the memory.

        Examples
        --------
        >>> from rationalkernels.labeling import MarginalizedPerceptron
        >>> tagger = MarginalizedPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
        >>> tagger.decision_function([["cats", "bark", "loudly"]])[0].shape
        (3, 2)
        """
        check_is_fitted(self)
        structures = as_structures(X, self.model_.engine.settings.structure)
        return self.model_.scores(structures, self.n_jobs, progress or quiet)

    def predict(self, X: Iterable[Any], *, progress: Progress | None = None) -> list[list[Any]]:
        """Label each node.

        Parameters
        ----------
        X : iterable
            Structures, as for `fit`.
        progress : callable, optional
            Called from time to time with the work done and the total.

        Returns
        -------
        list of list
            The labels of each structure.

        Raises
        ------
        NotFittedError
            If the labeler has not been fitted.
        RationalKernelsError
            If a structure is invalid, or too large for the memory.

        Examples
        --------
        >>> from rationalkernels.labeling import MarginalizedPerceptron
        >>> tagger = MarginalizedPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
        >>> tagger.predict([["cats", "bark"]])
        [['N', 'V']]
        """
        return [self.model_.decode(scores) for scores in self.decision_function(X, progress=progress)]

    def score(self, X: Iterable[Any], y: Iterable[Any] | None = None) -> float:
        """Compute the token accuracy. For entity scores, see `evaluate`.

        Parameters
        ----------
        X, y : iterable
            Structures and their true labels, as for `fit`.

        Returns
        -------
        float
            The share of nodes that are labelled correctly.

        Raises
        ------
        NotFittedError
            If the labeler has not been fitted.
        RationalKernelsError
            If a structure is invalid, or the labels do not match the tokens.

        Examples
        --------
        >>> from rationalkernels.labeling import MarginalizedPerceptron
        >>> tagger = MarginalizedPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
        >>> tagger.score([["cats", "bark"]], [["N", "N"]])
        0.5
        """
        structures = as_structures(X, self._structure())
        return evaluate(labels_of(structures, y), self.predict(structures)).accuracy

    def save(self, path: PathLike) -> None:
        """Write a model file, with no pickle and no code, for `load` and for `rk label`.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is replaced atomically.

        Raises
        ------
        NotFittedError
            If the labeler has not been fitted.
        RationalKernelsError
            If the labeler has a `token_kernel`, which is code.

        Examples
        --------
        >>> import tempfile
        >>> from rationalkernels.labeling import MarginalizedPerceptron, load
        >>> tagger = MarginalizedPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tagger.save(f"{folder}/tagger.rkm")
        ...     load(f"{folder}/tagger.rkm").predict([["cats", "bark"]])
        [['N', 'V']]
        """
        write_labeler(path, self, reading={})
