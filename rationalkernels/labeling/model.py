"""`LabelingModel` is what training leaves: it scores and labels new structures.

Training shares `prior_offsets` and `small_tiles` with it, so that both compute the same scores.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.confidence import Calibration, margins
from rationalkernels.labeling.decoding import best_label, credited, viterbi_each
from rationalkernels.labeling.dense import Standardization
from rationalkernels.labeling.entity_types import EntityTyper, Spans
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors.fitting import Learned
from rationalkernels.labeling.structures import given_prior, uniform_prior
from rationalkernels.labeling.tags import parse_tags
from rationalkernels.labeling.tokens import TokenTable, has_vectors
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.primal import Primal
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.threads import Progress, in_threads

_LEAST_PRIOR = 1e-3
"""Added to a probability before its logarithm is taken, so that the kernel can overrule any prior."""
_WORST_CONDITION = 1e4
_ROUNDING = 1e-12
"""A coefficient that is this small beside its node's largest is a 0, but for the rounding of k_y⁻¹."""


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the libraries takes longer than labeling a sentence."""
    return ThreadpoolController()


@contextmanager
def small_tiles() -> Iterator[None]:
    """Tune the process for many small matrices: BLAS's own threads would only contend with ours."""
    # Freeing one large array raises glibc's thresholds; below them, every tile would fault in fresh pages.
    np.empty(30 << 20, dtype=np.uint8)
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def prior_offsets(prior: np.ndarray, weight: float) -> np.ndarray:
    """weight · ln P(y | x), minus each node's greatest value: 0 throughout under the uniform prior."""
    logs = np.log(prior + _LEAST_PRIOR)
    return weight * (logs - logs.max(axis=1, keepdims=True))


def _factored(beta: np.ndarray, k_y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices whose product is β: the sparse γ and k_y, or β and the identity where γ cannot be recovered."""
    if np.count_nonzero(k_y) == len(k_y) or np.linalg.cond(k_y) > _WORST_CONDITION:
        return beta, np.eye(len(k_y))
    weighted = np.flatnonzero(beta.any(axis=1))
    rows = beta[weighted] @ np.linalg.inv(k_y)
    sizes = np.abs(rows)
    rows[sizes < _ROUNDING * sizes.max(axis=1, keepdims=True)] = 0
    gamma = np.zeros(beta.shape)
    gamma[weighted] = rows
    return gamma, k_y


@dataclass
class LabelingModel:
    """A trained labeler. Either form is kept as its support; the primal form sums its weights on first use."""

    engine: Engine
    form: str
    labels: list[Any]
    feature_names: list[str]
    support: Nodes
    """The training structures that have a node with a nonzero β."""
    support_prior: np.ndarray
    beta: np.ndarray
    """k_y times the γ of `training.dual.Form`, with a row for each node of the support."""
    prior: str
    learned_prior: Learned | None
    prior_weight: float
    transitions: np.ndarray | None
    """For Viterbi; None to label each node on its own."""
    credits: np.ndarray | None
    """What decoding adds to each label's score."""
    scaling: Standardization | None = None
    """None if the training tokens had no vectors."""
    typer: EntityTyper | None = None
    calibration: Calibration | None = None
    reads_vectors: bool = False
    """False for a model of layout 1, to which a list of numbers is a list of categories."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_weights", "_feature_numbers")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("_weights", None)  # Released pickles may hold this cache.
        vars(self).update(state)

    @cached_property
    def _weights(self) -> tuple[Form, np.ndarray]:
        """The weights, and the matrix over the labels by which to multiply their scores."""
        engine = self.engine
        gamma, mixing = _factored(self.beta, engine.label_kernel)
        if self.form == "dual" and engine.is_pointwise:
            blocks = [engine.whole(self.support, self.support_prior)]
        else:
            blocks = engine.blocks(self.support, self.support_prior)
        form = (
            Dual(engine, blocks, jobs=1) if self.form == "dual" else Primal(engine, self.prior == "uniform")
        )
        for block in blocks:
            form.add(block, gamma[block.span])
        return form, mixing

    @cached_property
    def _feature_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.feature_names)}

    def scores(
        self, structures: Sequence[Structure], jobs: int | None, progress: Progress
    ) -> list[np.ndarray]:
        """For each structure, the score of each node (rows) for each label (columns); see `scores_from`."""
        filled = [structure for structure in structures if len(structure)]
        if not filled:
            return [np.empty((0, len(self.labels))) for _ in structures]
        nodes = self._nodes_of(filled)
        if self.learned_prior:
            prior = self.learned_prior.probabilities(nodes)
        elif self.prior == "given":
            prior = given_prior(structures, self.labels)
        else:
            prior = uniform_prior(len(nodes), len(self.labels))
        with small_tiles():
            sums = self._sums(nodes, prior, jobs, progress)
        scores = iter(self.scores_from(sums, nodes, prior))
        return [next(scores) if len(structure) else sums[:0] for structure in structures]

    def _sums(self, nodes: Nodes, prior: np.ndarray, jobs: int | None, progress: Progress) -> np.ndarray:
        """Σ_τ M(τ, t) β[τ] for each node t. Under the default kernel, each distinct window is scored once."""
        form, mixing = self._weights
        rows: Any = slice(None)
        if isinstance(form, Dual) and self.engine.compares_windows:
            whole = self.engine.whole(nodes, prior)
            parts, rows = self.engine.tokens.distinct(whole.tokens)
            results = in_threads(partial(form.scores, whole), parts, jobs)
        else:
            parts = self.engine.blocks(nodes, prior)
            results = in_threads(form.scores, parts, jobs)
        sums = []
        for done, values in enumerate(results, start=1):
            sums.append(values @ mixing)
            progress(len(nodes) * done // len(parts), len(nodes))
        return np.vstack(sums)[rows]

    def scores_from(self, sums: np.ndarray, nodes: Nodes, prior: np.ndarray) -> list[np.ndarray]:
        """Each structure's scores, from `Form.scores`: equation 9 plus the offsets of the prior and the typer."""
        scores = sums * self.engine.anchors(prior) + prior_offsets(prior, self.prior_weight)
        if self.typer and (tags := parse_tags(self.labels)):
            path = self._best_paths(scores, nodes.starts)
            scores += self.typer.offsets(nodes, Spans.of(nodes, path, self.labels, tags), self.labels, tags)
        return [scores[span] for span in nodes.spans()]

    def _nodes_of(self, structures: Sequence[Structure]) -> Nodes:
        """The structures, described as the training data was."""
        settings = self.engine.settings
        is_opaque = settings.token_kernel is not None
        vector_length = len(self.scaling.mean) if self.scaling else 0
        if vector_length and not has_vectors(structures):
            raise InputError(
                f"{structures[0].source}: has no vectors, but the labeler was trained with them. Give them here too."
            )
        table = TokenTable(self._feature_numbers, is_opaque, vector_length, self.reads_vectors)
        nodes = Nodes.of(structures, settings.structure, table)
        if self.scaling and nodes.dense:
            self.scaling.apply(table.dense, nodes.dense)
        elif not is_opaque:
            self._warn_if_no_feature_is_known(nodes)
        return nodes

    def _warn_if_no_feature_is_known(self, nodes: Nodes) -> None:
        features = nodes.vectors.indices[1:]
        if len(nodes) > 20 and len(features) and features.min() >= len(self.feature_names):
            warn("these tokens share no feature with the training data. Describe both in the same way.")

    def _credited(self, scores: np.ndarray) -> np.ndarray:
        return scores if self.credits is None else credited(scores, self.credits)

    def _best_paths(self, scores: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The index of each node's label, for structures that are laid end to end as in `Nodes`."""
        scores = self._credited(scores)
        return (
            best_label(scores) if self.transitions is None else viterbi_each(scores, self.transitions, starts)
        )

    def paths(self, scores: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each structure, the index of each node's label, from what `scores` gives."""
        if not scores:
            return []
        starts = np.cumsum([0, *map(len, scores)])
        return np.split(self._best_paths(np.concatenate(scores), starts), starts[1:-1])

    def decode(self, scores: Sequence[np.ndarray]) -> list[list[Any]]:
        """The labels of each structure, from what `scores` gives."""
        return [[self.labels[number] for number in path.tolist()] for path in self.paths(scores)]

    def margins(self, scores: np.ndarray) -> np.ndarray:
        """By how much each label of one structure beats its best rival."""
        if not len(scores):
            return np.empty(0)
        return margins(self._credited(scores), self.transitions, self.paths([scores])[0])

    def calibration_on(self, scores: Sequence[np.ndarray], gold_lists: Sequence[np.ndarray]) -> Calibration:
        """Calibrate on held-out structures, none of them empty, from their scores and their labels' indices."""
        predicted = np.concatenate(self.paths(scores))
        all_margins = np.concatenate([self.margins(each) for each in scores])
        return Calibration.fitted(all_margins, predicted == np.concatenate(gold_lists))
