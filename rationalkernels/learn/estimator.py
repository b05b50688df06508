"""`SupportVectorMachine`: what `RationalSVC` and `RationalSVR` share, which is all but their kind of target.

It does not import scikit-learn, which would take longer than a small command's work. `PlainSVM` is the subclass that
the commands use, and the two estimators add scikit-learn's base classes.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.reading import items_like
from rationalkernels.learn import familiarity, inputs, label_counts, scope, storage, training
from rationalkernels.learn.answers import Answers, Record
from rationalkernels.learn.explaining import explanation
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.scorers import BySupport
from rationalkernels.learn.sharing import SharesCache
from rationalkernels.learn.targets import LabelSets, Multiclass, Numbers, Target
from rationalkernels.learn.warming import example_item
from rationalkernels.support.errors import InputError, RationalKernelsError, suggest
from rationalkernels.support.files import PathLike
from rationalkernels.support.threads import Progress

if TYPE_CHECKING:  # A prediction starts sooner without these modules.
    from rationalkernels.learn.explaining.importance import Importance, Question
    from rationalkernels.learn.explaining.variants import Variants

_OF_CLASSIFIERS = (
    "multilabel",
    "threshold",
    "loss",
    "class_weight",
    "probability",
    "out_of_scope",
    "rebalance",
)


class SupportVectorMachine(SharesCache):
    """An SVM on strings and lattices. A subclass stores the fields of `training.TrainingSettings` that apply to it."""

    tokens: str | None
    n_jobs: int | None
    scope_column_: int | None = None
    """The class that is out of scope, whose score is the threshold."""

    if TYPE_CHECKING:

        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **parameters: Any) -> Self: ...

    # The package's own interface, which the commands call.

    @property
    def target_kind(self) -> type[Target]:
        """What it learns."""
        parameters = self.get_params(deep=False)
        if parameters.get("threshold") is not None and not parameters["multilabel"]:
            raise RationalKernelsError(
                "a threshold decides among several labels. Give it with --multilabel only."
            )
        if "multilabel" not in parameters:
            return Numbers
        return LabelSets if parameters["multilabel"] else Multiclass

    @property
    def settings(self) -> training.TrainingSettings:
        """The parameters that steer training, checked."""
        parameters = self.get_params(deep=False)
        settings = training.TrainingSettings(
            **{name: parameters[name] for name in parameters.keys() & training.TrainingSettings._fields}
        )
        settings.check()
        return settings

    def examples(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, dev: Any = None
    ) -> tuple[Examples, Examples | None]:
        """Convert and check the arguments of `fit`: the training examples, and the development set if there is one."""
        items = inputs.training_items(X, self.tokens)
        class_weight = getattr(self, "class_weight", None)
        examples = inputs.examples(items, y, self.target_kind, sample_weight, class_weight, groups)
        inputs.warn_if_labels_are_a_column(X, y)
        if (outside := self.settings.scope) is not None:
            examples = outside.added_to(examples)
        if dev is None:
            return examples, None
        if isinstance(dev, Corpus):
            dev = dev, None
        if not isinstance(dev, tuple) or len(dev) != 2:
            raise InputError("dev must be a pair of items and labels, as in dev=(X_dev, y_dev).")
        reading = inputs.reading_of(items, self.tokens)
        try:
            held = inputs.later_items(dev[0], reading, examples.items.symbols, inputs.field_kinds(items))
            return examples, inputs.held_out_examples(held, dev[1], examples)
        except InputError as error:
            raise InputError(f"the development set: {error}") from None

    def fit_examples(
        self,
        examples: Examples,
        dev: Examples | None,
        stage: training.Stage = training.quietly,
        validate: bool = False,
    ) -> Self:
        """Train on what `examples` gave. `validate` asks for held-out figures even if there is nothing to choose."""
        settings = self.settings
        held_out = training.held_out_for(examples, dev, settings, validate)
        self.set_fitted(training.train(examples, held_out, settings, self._share.cache, stage))
        return self

    def set_fitted(self, fitted: storage.FittedModel) -> None:
        """Take on what training or a model file gave."""
        self._fitted = fitted
        self.C_ = fitted.C
        self.reading_ = fitted.reading
        self.kernel_ = fitted.scorer.kernel
        self.intercept_ = fitted.scorer.bias[: fitted.target.problems]
        self.solver_ = fitted.solver_name
        self.cv_results_ = fitted.search
        outside = scope.Scope.of(getattr(self, "out_of_scope", None))
        is_learned = outside is not None and str(outside.label) in map(str, fitted.classes.tolist())
        self.scope_column_ = outside.column(fitted.target) if outside and is_learned else None

    @property
    def fitted_(self) -> storage.FittedModel:
        """Everything that training produced."""
        if not hasattr(self, "_fitted"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"This {type(self).__name__} instance is not fitted yet. Call 'fit' first.")
        return self._fitted

    def as_items(self, X: Any) -> Corpus:
        """Convert X as the training items were converted."""
        fitted = self.fitted_
        return inputs.later_items(X, self.reading_, fitted.symbols, fitted.fields or {})

    def scores(self, items: Corpus, progress: Progress | None = None) -> np.ndarray:
        """Score what `as_items` gave, with a column per problem."""
        if self.scope_column_ is not None:
            return self.answers(items, progress).scores
        return label_counts.combined(self._raw_scores(items, progress), self._fitted.target.problems)

    def answers(self, items: Corpus, progress: Progress | None = None) -> Answers:
        """Score what `as_items` gave, and find out which items have a known feature."""
        fitted = self._fitted
        target = fitted.target
        raw = self._raw_scores(items, progress)
        is_known = familiarity.are_known(items, raw, fitted.scorer.bias, fitted.symbols, self._raw_scores)
        scores = label_counts.combined(raw, target.problems)
        if self.scope_column_ is not None:
            scores = scope.outside_if_unknown(scores, is_known, self.scope_column_)
        return Answers(items.keys, target, scores, is_known, fitted.calibration)

    def _raw_scores(self, items: Corpus, progress: Progress | None = None) -> np.ndarray:
        scorer = self._fitted.scorer
        if (cache := self._share.cache) and isinstance(scorer, BySupport):
            known = cache.block(scorer.kernel, items, scorer.support)
            if known is not None:
                return known @ scorer.coefficients + scorer.bias
        return scorer.scores(items, self.n_jobs, progress)

    def kmer_batches(self, length: int, label: Any = None) -> Iterator[tuple[list[str], np.ndarray]]:
        """Yield what `kmer_scores` gives, a batch at a time."""
        from rationalkernels.learn.explaining.variants import scored_kmers

        fitted = self.fitted_
        if fitted.fields:
            raise RationalKernelsError(
                "a k-mer has no fields, which this model needs. Train one without them."
            )
        if label is None and fitted.target.problems > 1:
            raise RationalKernelsError(
                "the model has a score for each class. Choose one with --class (label=)."
            )
        mix = self._mix(len(fitted.classes) - 1 if label is None else self._class_index(label))
        return scored_kmers(fitted.scorer, mix[: fitted.target.problems], self._alphabet, length, self.n_jobs)

    # What users call.

    def predict(self, X: Any) -> np.ndarray:
        """Predict each item's class, labels or number.

        With `multilabel`, each element is a sorted list of labels; or, if y was a matrix, the result is one too.
        """
        return self.fitted_.target.predictions(self.scores(self.as_items(X)))

    def classify(self, X: Any, top: int | None = 1) -> list[Record]:
        """List each item's `top` best labels, or all for None, in the records that `rk predict --json` prints.

        A record is `{"key": ..., "labels": [{"label": ..., "score": ...}, ...]}`, best first, with each label's
        `probability` if the model has them. An item with no known feature also has `"unknown": True`. With
        `multilabel`, the labels with a score above 0 are given, and are all listed. A regression's one label is
        "value", and its score is the prediction.
        """
        return list(self.answers(self.as_items(X)).records(top))

    def warm(self) -> Self:
        """Do now what the first prediction would: prepare the index, and load the compiled code.

        A server calls this before it reports ready, and before it forks, so that its workers share the result.
        """
        self.fitted_.scorer.scores(example_item(self._fitted), 1)
        items_like([""], self.reading_)
        return self

    def explain(self, X: Any, label: Any = None) -> list[explanation.Explanation]:
        """Split each item's score for the class `label`, by default its predicted one, among its features.

        With `multilabel` and no `label`, an item has an explanation for each label that it is given, or for its best
        label if it is given none.
        """
        items = self.as_items(X)
        fitted = self._fitted
        problems = fitted.target.problems
        raw = self._raw_scores(items)
        if label is None:
            scores = (
                label_counts.combined(raw, problems) if self.scope_column_ is None else self.scores(items)
            )
            predicted = fitted.target.chosen(scores)
            chosen = [indices or [int(row.argmax())] for indices, row in zip(predicted, scores, strict=True)]
        else:
            chosen = [[self._class_index(label)]] * len(items)
        labels = fitted.classes.tolist()
        partners = label_counts.partners(raw, problems) if raw.shape[1] > problems else None
        return [
            explanation.explained(
                fitted.scorer,
                items[item : item + 1],
                self._side(index),
                labels[index],
                [] if partners is None else [partners[item, index]],
            )
            for item, indices in enumerate(chosen)
            for index in indices
        ]

    def importance(self, X: Any, label: Any = None, hypothetical: bool = False) -> list["Importance"]:
        """Share each item's score for the class `label` among its symbols.

        By default the class is the second of two, as in `decision_function`, and otherwise the item's best.
        `hypothetical` also asks what each place would get with each other symbol.
        """
        from rationalkernels.learn.explaining.importance import importances

        question = self._question(X, label)
        alphabet = self._alphabet if hypothetical else ()
        return importances(self._fitted.scorer, question, alphabet, self.n_jobs)

    def variants(self, X: Any, label: Any = None) -> list["Variants"]:
        """Compute how each single substitution in each string changes its score. `label` is as for `importance`."""
        from rationalkernels.learn.explaining.variants import variants_of

        question = self._question(X, label)
        fitted = self._fitted
        return variants_of(fitted.scorer, question, self._alphabet, fitted.target.problems, self.n_jobs)

    def kmer_scores(self, length: int, label: Any = None) -> dict[str, float]:
        """Score each k-mer as an item by itself, for deltaSVM. A model of both strands lists one of each pair."""
        batches = self.kmer_batches(length, label)
        return {
            kmer: score
            for kmers, scores in batches
            for kmer, score in zip(kmers, scores.tolist(), strict=True)
        }

    @property
    def _alphabet(self) -> tuple[str, ...]:
        from rationalkernels.learn.explaining.mutants import alphabet_of

        return alphabet_of(self._fitted.symbols.names[1:])

    def _mix(self, index: int) -> np.ndarray:
        """The factor of each raw score in a class's own."""
        problem, sign = explanation.problem_of(self._fitted.scorer, self._side(index))
        return sign * (np.arange(len(self._fitted.scorer.bias)) == problem).astype(float)

    def _question(self, X: Any, label: Any) -> "Question":
        from rationalkernels.learn.explaining.importance import Question

        items = self.as_items(X)
        labels = self._fitted.classes.tolist()
        problems = self._fitted.target.problems
        if label is None and problems > 1:
            indices = self.scores(items).argmax(axis=1)
        else:
            indices = np.full(len(items), len(labels) - 1 if label is None else self._class_index(label))
        mix = np.array([self._mix(index) for index in range(len(labels))])[indices]
        if mix.shape[1] > problems:
            rows = np.arange(len(items))
            mix[rows, label_counts.partners(self._raw_scores(items), problems)[rows, indices]] = 1
        return Question(items, [labels[index] for index in indices], mix)

    def strongest_features(self, label: Any = None, top: int | None = 10) -> list[tuple[str, float]]:
        """List the names and weights of the features that most favor a class, or most raise a regression's value.

        A regression needs no `label`. A `top` of None lists all that have a positive weight. If the kernel has no
        features, training items take their place.
        """
        index = 0 if label is None and len(self.fitted_.classes) == 1 else self._class_index(label)
        return explanation.strongest(self._fitted.scorer, self._side(index), top)

    def _class_index(self, label: Any) -> int:
        labels = self.fitted_.classes.tolist()
        if label not in labels:
            raise RationalKernelsError(
                f"the model has no class {label!r}. {suggest(str(label), map(str, labels))}"
            )
        return labels.index(label)

    def _side(self, index: int) -> int:
        """A single score is explained as the second of two classes, for which it is positive."""
        return 1 if len(self._fitted.classes) == 1 else index

    def save(self, path: PathLike) -> None:
        """Write a model file, which `rk predict` reads too.

        It holds no pickle and no code, so a kernel that is the user's own class is refused. Labels must be strings,
        numbers or tuples of them.
        """
        storage.save(path, self.get_params(deep=False), self.fitted_)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model file that `save` or `rk train` wrote. One that holds the other kind of model is refused."""
        parameters, fitted = storage.load(path)
        if fitted.is_regression != cls().target_kind.is_regression:
            what, other = (
                ("regression", "RationalSVR") if fitted.is_regression else ("classifier", "RationalSVC")
            )
            raise InputError(f"{path}: holds a {what}. Read it with {other}.load.")
        return cls().restore(parameters, fitted)

    def restore(self, parameters: dict[str, Any], fitted: storage.FittedModel) -> Self:
        """Take on what `storage.load` gave. For use inside the package."""
        self.set_params(
            **{name: parameters[name] for name in parameters.keys() & self.get_params(deep=False)}
        )
        self.set_fitted(fitted)
        return self


class PlainSVM(SupportVectorMachine):
    """A model with the parameters of `RationalSVR`, if `regression` is set, or else with those of `RationalSVC`."""

    def __init__(self, regression: bool = False) -> None:
        parameters = training.TrainingSettings()._asdict() | {"multilabel": False, "class_weight": None}
        for name in _OF_CLASSIFIERS if regression else ("epsilon",):
            del parameters[name]
        self._names = list(parameters)
        self.set_params(**parameters)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name, without those inside the kernel."""
        return {name: getattr(self, name) for name in self._names}

    def set_params(self, **parameters: Any) -> Self:
        """Change parameters."""
        vars(self).update(parameters)
        return self
