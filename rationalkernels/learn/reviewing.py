"""`review`: the items that a person should look at next. `doubtful` ranks labeled ones, `instructive` the others."""

import logging
import zlib
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.graphs import arc_counts
from rationalkernels.learn import decisions, folds, similarity, training, validation
from rationalkernels.learn.answers import Answers, Record, text_of
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.labels import labeled_part
from rationalkernels.learn.scorers import BySupport
from rationalkernels.learn.targets import LabelSets, Multiclass, Target
from rationalkernels.support.errors import InputError, RationalKernelsError

if TYPE_CHECKING:
    from rationalkernels.learn.estimator import SupportVectorMachine
    from rationalkernels.learn.storage import FittedModel

log = logging.getLogger("rationalkernels")

_FOLDS = 5
_USUAL_TOP = 20
_POOL = 2000
"""How many of the least confident items are compared with each other."""


def review(
    model: "SupportVectorMachine", X: Any, y: Any = None, *, top: int | None = None, unlabeled: bool = False
) -> list[Record]:
    """List the items whose label is most in doubt or, if they have none, those most worth labeling next.

    Parameters
    ----------
    model : RationalSVC or RationalSVR
    X : Corpus, list of items or DataFrame
        If the model was trained on them, it is trained again on folds, so that no item's label judges itself.
    y : list, array or dict, optional
        A label per item, or a dict from key to label. By default, any labels that came with the items.
    top : int, optional
        How many to list, or 0 for all. The default is every label that its held-out scores contradict; for a
        regression or with no labels, 20.
    unlabeled : bool, default=False
        Whether to ignore the labels that came with the items.

    Returns
    -------
    list of dict
        With labels, each has `key`, `label`, `predicted`, `doubt` and `text`. Without, each has `key`, `predicted`,
        `confidence` and `text`, and a regression's no `confidence`.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from rationalkernels.learn import review
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> [row["text"] for row in review(model, ["my card", "my pin"], ["card", "card"])]
    ['my pin']
    """
    if top is not None and not (isinstance(top, Integral) and top >= 0):
        raise RationalKernelsError(f"top cannot be {top!r}. Give a number of items, or 0 for all.")
    if unlabeled and y is not None:
        raise RationalKernelsError("unlabeled=True ignores labels, and y gives some. Give one only.")
    items = model.as_items(X)
    if unlabeled or (y is None and not has_labels(items)):
        return instructive(model, items, top)
    target = model.fitted_.target
    labels, is_labeled = labeled_part(y, items, type(target))
    return doubtful(model, items[is_labeled], labels, target, top)


def has_labels(items: Corpus) -> bool:
    """Whether any label came with the items."""
    return any(items.labels or ())


def doubtful(
    model: "SupportVectorMachine",
    items: Corpus,
    labels: list[Any],
    target: Target,
    top: int | None,
    stage: training.Stage = training.quietly,
) -> list[Record]:
    """Rank checked labels by held-out scores. `target` is the model's, with its classes written as the labels are."""
    if _was_trained_on(model.fitted_, items):
        log.info(
            "the model seems to have been trained on these items, so they are scored in %d folds", _FOLDS
        )
        target, scores = _by_folds(model, items, labels, stage)
    else:
        log.info("the model does not seem to have been trained on these items, so its own scores judge them")
        with stage("predicting") as progress:
            scores = model.scores(items, progress)
    doubts = _doubts(target, scores, labels)
    usual = _USUAL_TOP if target.is_regression else int((doubts > 0).sum())
    count = usual if top is None else top or len(items)
    predicted = Answers(items.keys, target, scores, np.ones(len(items), bool)).predicted()
    return [
        {
            "key": items.keys[item],
            "label": labels[item],
            "predicted": predicted[item],
            "doubt": float(doubts[item]),
            "text": text_of(items, item),
        }
        for item in np.argsort(-doubts, kind="stable")[:count].tolist()
    ]


def _was_trained_on(fitted: "FittedModel", items: Corpus) -> bool:
    """A model keeps only its support items, or else its symbols. Doubt means yes, since folds are always held out."""
    if isinstance(fitted.scorer, BySupport):
        given, support = _digests(items), _digests(fitted.scorer.support)
        return bool(np.isin(given, support).mean() > 0.1 or np.isin(support, given).mean() > 0.5)
    names = compacted(items).symbols.names[1:]
    shared = sum(name in fitted.symbols for name in names)
    return shared >= 0.98 * min(len(names), len(fitted.symbols) - 1)


def _digests(items: Corpus) -> np.ndarray:
    """A number for each item that depends on its arcs' symbols alone, whatever its key and its symbol table."""
    codes = np.array(
        [0, *(zlib.crc32(name.encode(errors="replace")) for name in items.symbols.names[1:])], float
    )
    owners = np.repeat(np.arange(len(items)), arc_counts(items.graphs))
    return np.bincount(owners, codes[items.graphs.label], len(items))


def _by_folds(
    model: "SupportVectorMachine", items: Corpus, labels: list[Any], stage: training.Stage
) -> tuple[Target, np.ndarray]:
    """Each item's scores by a model like this one that was trained on other items."""
    fitted = model.fitted_
    kind = LabelSets if isinstance(fitted.target, LabelSets) else type(fitted.target)
    try:
        target = kind.of(labels)
    except InputError as error:
        raise InputError(
            f"the items are scored in folds, so they must do as training data. {error}"
        ) from None
    ones = np.ones(len(items))
    examples = Examples(compacted(items), target, target.truth(labels), ones, ones, labels=labels)
    settings = model.settings._replace(C=fitted.C)
    if settings.scope and (target.problems < 3 or str(settings.scope.label) not in map(str, labels)):
        settings = settings._replace(out_of_scope=None)  # Its threshold would only cast doubt on good labels.
    splits = folds.folds_of_all(examples, _FOLDS)
    with stage("kernel") as progress:
        plan = training.plan_for(examples, settings, has_folds=True)
        solver = training.prepared_solver(plan, progress=progress)
    with stage("training"):
        found = validation.assess(solver, examples, splits, plan.Cs, settings.choices(examples))
    return examples.target, found.scores - found.judgement.threshold


def _doubts(target: Target, scores: np.ndarray, labels: list[Any]) -> np.ndarray:
    """How far the scores lie on the wrong side of each label. A label that the target lacks has the score −1."""
    wanted, unseen = target.truth(labels)
    if not isinstance(target, Multiclass):
        return np.abs(scores - wanted)[:, 0]
    if isinstance(target, LabelSets):
        return np.maximum((-scores * wanted).max(axis=1), np.where(unseen, 1, -np.inf))
    if target.problems == 1:
        return np.where(unseen, 1 + np.abs(scores[:, 0]), (-scores * wanted)[:, 0])
    own = np.where(unseen, -1, scores[np.arange(len(scores)), decisions.winners(wanted)])
    return np.where(wanted > 0, -np.inf, scores).max(axis=1) - own


def instructive(
    model: "SupportVectorMachine", items: Corpus, top: int | None, stage: training.Stage = training.quietly
) -> list[Record]:
    """Rank items by how much uncertainty, their own and that of items like them, their label would settle."""
    if not len(items):
        return []
    with stage("predicting") as progress:
        answers = model.answers(items, progress)
    is_regression = answers.target.is_regression
    confidence = np.ones(len(items)) if is_regression else answers.confidence()
    contents = np.column_stack([_digests(items), answers.scores.max(axis=1).round(9)])
    _, distinct, copies = np.unique(contents, axis=0, return_index=True, return_counts=True)
    order = np.argsort(confidence[distinct], kind="stable")
    ranked = distinct[order]
    pool = ranked[:_POOL]
    typical = np.median(confidence[distinct]) or 1.0
    uncertainty = copies[order[:_POOL]] * np.exp(-confidence[pool] / typical)
    count = _USUAL_TOP if top is None else top or len(items)
    with stage("comparing") as progress:
        values = similarity.values(model.kernel_, items[pool], None, model.n_jobs, progress)
    chosen = [*pool[covering(_cosines(values), uncertainty, count)].tolist(), *ranked[_POOL:count].tolist()]
    predicted = answers.predicted()
    return [
        {
            "key": items.keys[item],
            "predicted": predicted[item],
            **({} if is_regression else {"confidence": float(confidence[item])}),
            "text": text_of(items, item),
        }
        for item in chosen
    ]


def _cosines(values: np.ndarray) -> np.ndarray:
    """Similarities from 0 to 1. An item with no features is like nothing, not even itself."""
    lengths = np.sqrt(np.maximum(values.diagonal(), 0))
    lengths[lengths == 0] = np.inf
    return np.clip(values / lengths / lengths[:, None], 0, 1)


def covering(similar: np.ndarray, weights: np.ndarray, count: int) -> list[int]:
    """Choose items greedily to maximize Σⱼ weights[j] × maxᵢ similar[i, j] over the chosen i (facility location).

    So an item gains nothing from what an earlier one, such as its copy, covers already.
    """
    covered = np.zeros(len(weights))
    gains = similar @ weights
    chosen = []
    for _ in range(min(count, len(weights))):
        best = int(gains.argmax())
        chosen.append(best)
        raised = np.flatnonzero(similar[best] > covered)
        before, after = covered[raised, None], similar[best, raised, None]
        gains -= weights[raised] @ (np.clip(similar[raised], before, after) - before)
        gains[best] = -np.inf
        covered[raised] = similar[best, raised]
    return chosen
