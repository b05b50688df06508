"""`fit` carries out a `TrainingPlan`: it describes the tokens, fits the prior, trains, and builds the `LabelingModel`.

The dual SVM meets the last structures last, and scores them just before it learns from them. Those held-out
scores calibrate the confidences, so that no data is lost to training and no second model is needed.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.dense import Standardization
from rationalkernels.labeling.entity_types import EntityTyper, Spans
from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.labeling.model import LabelingModel, small_tiles
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.progress import STEPS, stage
from rationalkernels.labeling.structures import given_prior, uniform_prior
from rationalkernels.labeling.tags import bio_transitions, choose_scheme, parse_tags, whole_entity_credits
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.primal import Primal
from rationalkernels.labeling.training.schedule import Schedule
from rationalkernels.support.errors import InputError
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")
_CRF_WINDOW = 2
_HELD_OUT_SHARE = 0.2
_MOST_HELD_OUT_NODES = 15_000


class TrainingTask(NamedTuple):
    """What a trainer needs. `gold` and `prior` have a row for each node, in the order of the form's blocks."""

    engine: Engine
    form: Form
    schedule: Schedule
    gold: np.ndarray
    """The index of each node's true label."""
    prior: np.ndarray
    bio: np.ndarray | None
    """The transitions that keep tags well-formed, if decoding is to do so."""
    held_out: Sequence[Block]
    """The last blocks, if the plan holds some out."""


class Trained(NamedTuple):
    """What a trainer returns."""

    alpha: np.ndarray
    transitions: np.ndarray | None
    """To decode with."""
    held_out_sums: np.ndarray | None = None
    """k_y times what `Form.scores` gave for the held-out nodes before the trainer saw them."""


class TrainingPlan(NamedTuple):
    """A labeler's parameters, checked and resolved for the data at hand."""

    train: Callable[[TrainingTask], Trained]
    engine: Engine
    form: str
    epochs: int
    bio: bool | str
    shuffler: np.random.RandomState | None
    jobs: int | None
    vector_weight: float | None
    prior: str = "uniform"
    prior_weight: float = 0.0
    has_unit_margins: bool = False
    """Whether scores are in SVM margins, the unit of the credits and of the entities' types."""
    entity_weight: float = 0.0
    holds_out: bool = False


def fit(
    plan: TrainingPlan,
    structures: Sequence[Structure],
    classes: list[Any],
    gold_lists: Sequence[np.ndarray],
    progress: Progress,
) -> tuple[LabelingModel, np.ndarray, int]:
    """Train on structures, none of them empty, whose labels are given as indices into `classes`.

    Returns the model, α with a row for each training node, and the number of epochs.
    """
    engine = plan.engine
    scheme = choose_scheme(plan.bio, classes, gold_lists)
    log.debug("decoding: %s", f"well-formed {scheme} tags only" if scheme else "any labels")
    gold = np.concatenate(gold_lists)
    table = TokenTable(opaque=engine.settings.token_kernel is not None)
    table.note_lowercase(structures)
    nodes = Nodes.of(structures, engine.settings.structure, table)
    scaling = None
    if nodes.dense is not None:
        scaling = Standardization.of(table.dense, plan.vector_weight)
        scaling.apply(table.dense, nodes.dense)
    elif given := [structure for structure in structures if structure.vectors is not None]:
        raise InputError(
            f"{given[0].source}: no token has a vector, here or elsewhere. Are the vectors of the right language?"
        )
    prior_share = 0.5 if plan.prior == "crf" else 0.0
    learned_prior, prior = _fit_prior(plan, structures, nodes, gold, classes, stage(progress, 0, prior_share))

    kept = _count_not_held_out(nodes) if plan.holds_out else len(structures)
    order = np.arange(len(structures))
    if plan.shuffler:
        plan.shuffler.shuffle(order[:kept])
    shuffled = nodes.positions(order)
    with small_tiles():
        in_order = nodes.take(order)
        blocks = engine.blocks(in_order, prior[shuffled], cut=kept)
        schedule = Schedule(blocks, plan.epochs, plan.shuffler, stage(progress, prior_share, 1))
        task = TrainingTask(
            engine=engine,
            form=_empty_form(plan, in_order, prior[shuffled], blocks),
            schedule=schedule,
            gold=gold[shuffled],
            prior=prior[shuffled],
            bio=bio_transitions(classes, scheme) if scheme else None,
            held_out=[block for block in blocks if block.span.start >= nodes.starts[kept]],
        )
        trained = plan.train(task)

    alpha = trained.alpha[np.argsort(shuffled)]
    beta = (alpha * engine.anchors(prior)) @ engine.label_kernel
    log.debug("%d epoch(s); %d of %d nodes have a weight", schedule.epochs, beta.any(axis=1).sum(), len(beta))
    support, support_nodes = _support(engine, nodes, beta)
    model = LabelingModel(
        engine=engine,
        form=plan.form,
        labels=classes,
        feature_names=table.names,
        support=support,
        support_prior=prior[support_nodes],
        beta=beta[support_nodes],
        prior=plan.prior,
        learned_prior=learned_prior,
        prior_weight=plan.prior_weight,
        transitions=trained.transitions,
        credits=whole_entity_credits(classes, scheme) if scheme and plan.has_unit_margins else None,
        scaling=scaling,
        reads_vectors=True,
    )
    if trained.held_out_sums is not None:
        first = nodes.starts[kept]
        earlier = replace(model, typer=_fit_typer(plan, model, nodes.take(np.arange(kept)), gold[:first]))
        scores = earlier.scores_from(trained.held_out_sums, nodes.take(order[kept:]), prior[first:])
        model.calibration = earlier.calibration_on(scores, gold_lists[kept:])
    model.typer = _fit_typer(plan, model, nodes, gold)
    progress(STEPS, STEPS)
    return model, alpha, schedule.epochs


def _fit_prior(
    plan: TrainingPlan,
    structures: Sequence[Structure],
    nodes: Nodes,
    gold: np.ndarray,
    classes: list[Any],
    progress: Progress,
) -> tuple[priors.Learned | None, np.ndarray]:
    """The prior to keep for new data, if it is a learned one, and the probabilities of the training nodes."""
    if plan.prior in priors.LEARNED:
        window = min(_CRF_WINDOW, len(plan.engine.settings.window) // 2)
        return priors.fit(plan.prior, nodes, gold, len(classes), window, progress)
    if plan.prior == "given":
        return None, given_prior(structures, classes)
    return None, uniform_prior(len(nodes), len(classes))


def _empty_form(plan: TrainingPlan, nodes: Nodes, prior: np.ndarray, blocks: Sequence[Block]) -> Form:
    """Zero weights over the training nodes, which are also given as `blocks`."""
    engine = plan.engine
    if plan.form == "primal":
        return Primal(engine, uniform=plan.prior == "uniform")
    return Dual(engine, [engine.whole(nodes, prior)] if engine.is_pointwise else blocks, plan.jobs)


def _count_not_held_out(nodes: Nodes) -> int:
    """How many structures come before the held-out ones. Those are consecutive, as new documents would be."""
    count = len(nodes.starts) - 1
    wanted = min(_HELD_OUT_SHARE * len(nodes), _MOST_HELD_OUT_NODES)
    return max(1, min(count - 1, int(np.searchsorted(nodes.starts, len(nodes) - wanted))))


def _support(engine: Engine, nodes: Nodes, beta: np.ndarray) -> tuple[Nodes, np.ndarray]:
    """The structures that have a node with a weight, with only the vectors that matter; and their nodes' indices."""
    has_weight = np.count_nonzero(beta, axis=1) > 0
    structures = np.flatnonzero(np.add.reduceat(has_weight, nodes.starts[:-1]))
    positions = nodes.positions(structures)
    support = nodes.take(structures)
    if support.dense is not None:
        windows = support.windows(len(engine.settings.vector_window) // 2, support.dense.rows)
        needed = windows[has_weight[positions]] if engine.is_pointwise else windows
        support.dense = support.dense.keeping(needed)
    return support, positions


def _fit_typer(
    plan: TrainingPlan, model: LabelingModel, nodes: Nodes, gold: np.ndarray
) -> EntityTyper | None:
    """The entity-type classifier, if the model decodes entities by SVM margins, and knows their features."""
    tags = parse_tags(model.labels)
    if tags is None or model.credits is None or not plan.entity_weight or plan.engine.settings.token_kernel:
        return None
    return EntityTyper.trained(nodes, Spans.of(nodes, gold, model.labels, tags), tags, plan.entity_weight)
