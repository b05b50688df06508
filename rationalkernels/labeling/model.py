"""`Model` is what training leaves: it scores and labels new structures.

Training shares `empty_form`, `prior_offsets` and `small_tiles` with it, so that both compute the same scores.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.decoding import best_label, credited, viterbi
from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.priors.fitting import Learned
from rationalkernels.labeling.structures import given_prior, uniform_prior
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.primal import Primal
from rationalkernels.support.errors import warn
from rationalkernels.support.threads import Progress, in_threads

_LEAST_PRIOR = 1e-3
"""Added to a probability before its logarithm is taken, so that the kernel can overrule any prior."""


@contextmanager
def small_tiles() -> Iterator[None]:
    """Tune the process for many small matrices: BLAS's own threads would only contend with ours."""
    # Freeing one large array raises glibc's thresholds; below them, every tile would fault in fresh pages.
    np.empty(16 << 20, dtype=np.uint8)
    with ThreadpoolController().limit(limits=1, user_api="blas"):
        yield


def prior_offsets(prior: np.ndarray, weight: float) -> np.ndarray:
    """weight · ln P(y | x), minus each node's greatest value: 0 throughout under the uniform prior."""
    logs = np.log(prior + _LEAST_PRIOR)
    return weight * (logs - logs.max(axis=1, keepdims=True))


def empty_form(form: str, engine: Engine, blocks: Sequence[Block], prior: str, jobs: int | None) -> Form:
    """Zero weights over these training blocks, in the form "dual" or "primal". `prior` is the prior's name."""
    if form == "primal":
        return Primal(engine, uniform=prior == "uniform")
    return Dual(engine, blocks, jobs)


@dataclass
class Model:
    """A trained labeler. Either form is kept as its support; the primal form sums its weights on first use."""

    engine: Engine
    form: str
    labels: list[Any]
    feature_names: list[str]
    support: Nodes
    """The training structures that have a node with a nonzero β."""
    support_prior: np.ndarray
    beta: np.ndarray
    """β of `training.dual.Form`, with a row for each node of the support."""
    prior: str
    learned_prior: Learned | None
    prior_weight: float
    transitions: np.ndarray | None
    """For Viterbi; None to label each node on its own."""
    credits: np.ndarray | None
    """What decoding adds to each label's score."""

    @cached_property
    def _weights(self) -> Form:
        blocks = self.engine.blocks(self.support, self.support_prior)
        form = empty_form(self.form, self.engine, blocks, self.prior, jobs=1)
        for block in blocks:
            form.add(block, self.beta[block.span])
        return form

    def scores(
        self, structures: Sequence[Structure], jobs: int | None, progress: Progress
    ) -> list[np.ndarray]:
        """Equation 9 plus the prior's offsets: per structure, a row for each node and a column for each label."""
        settings = self.engine.settings
        table = TokenTable(self.feature_names, opaque=settings.token_kernel is not None)
        nodes = Nodes.of([structure for structure in structures if len(structure)], settings.structure, table)
        if len(nodes) and settings.token_kernel is None:
            self._warn_if_no_feature_is_known(nodes)
        if self.learned_prior and len(nodes):
            prior = self.learned_prior.probabilities(nodes)
        elif self.prior == "given":
            prior = given_prior(structures, self.labels)
        else:
            prior = uniform_prior(len(nodes), len(self.labels))
        scores = np.empty(prior.shape)
        with small_tiles():
            blocks = self.engine.blocks(nodes, prior)
            for block, values in zip(blocks, in_threads(self._weights.scores, blocks, jobs), strict=True):
                scores[block.span] = values
                progress(block.span.stop, len(nodes))
        scores = scores * self.engine.anchors(prior) + prior_offsets(prior, self.prior_weight)
        ends = np.cumsum([len(structure) for structure in structures], dtype=int)
        return np.split(scores, ends)[:-1]

    def _warn_if_no_feature_is_known(self, nodes: Nodes) -> None:
        features = nodes.vectors.indices[1:]
        if len(nodes) > 20 and len(features) and features.min() >= len(self.feature_names):
            warn("these tokens share no feature with the training data. Describe both in the same way.")

    def decode(self, scores: np.ndarray) -> list[Any]:
        """The labels of one structure, from its `scores`."""
        if not len(scores):
            return []
        if self.credits is not None:
            scores = credited(scores, self.credits)
        best = best_label(scores) if self.transitions is None else viterbi(scores, self.transitions)
        return [self.labels[number] for number in best]
