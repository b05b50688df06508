"""`Model`: what training leaves. It labels new structures, and turns into plain arrays and back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.decoding import best_label, credited, viterbi
from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.labeling.kernel.settings import Settings
from rationalkernels.labeling.nodes import Graph, Nodes, link_matrix
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.priors.crf import CRF
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.labeling.training.dual import Dual, Form
from rationalkernels.labeling.training.primal import Primal
from rationalkernels.support.errors import RationalKernelsError, warn
from rationalkernels.support.threads import Progress, in_threads

_LEAST_PRIOR = 1e-3
"""Added to a probability before its logarithm is taken, so that the kernel can overrule any prior."""


@contextmanager
def small_tiles() -> Iterator[None]:
    """Tunes the process for many small matrices: BLAS's own threads would only contend with ours."""
    # Freeing one large array raises glibc's thresholds; below them, every tile would fault in fresh pages.
    np.empty(16 << 20, dtype=np.uint8)
    with ThreadpoolController().limit(limits=1, user_api="blas"):
        yield


def prior_offsets(prior: np.ndarray, weight: float) -> np.ndarray:
    """weight · ln P(y | x), less each node's greatest: 0 throughout under the uniform prior."""
    logs = np.log(prior + _LEAST_PRIOR)
    return weight * (logs - logs.max(axis=1, keepdims=True))


def empty_form(form: str, engine: Engine, blocks: Sequence[Block], prior: str, jobs: int | None) -> Form:
    return Primal(engine, uniform=prior == "uniform") if form == "primal" else Dual(engine, blocks, jobs)


@dataclass
class Model:
    """Either form is kept as the training structures that bear weight; the primal sums them on first use."""

    engine: Engine
    form: str
    labels: list[Any]
    feature_names: list[str]
    support: Nodes
    support_prior: np.ndarray
    beta: np.ndarray
    prior: str
    learned_prior: priors.Learned | None
    prior_weight: float
    transitions: np.ndarray | None
    """For Viterbi; None to label each node on its own."""
    credits: np.ndarray | None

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
        """Equation 9 plus the prior's offsets: for each structure, a row a node and a column a label."""
        settings = self.engine.settings
        table = TokenTable(self.feature_names, opaque=settings.token_kernel is not None)
        nodes = Nodes.of([structure for structure in structures if len(structure)], settings.structure, table)
        if len(nodes) and settings.token_kernel is None:
            self._warn_if_foreign(nodes)
        if self.learned_prior and len(nodes):
            prior = self.learned_prior.probabilities(nodes)
        else:
            prior = priors.probabilities(structures, self.labels, given=self.prior == "given")
        scores = np.empty(prior.shape)
        with small_tiles():
            blocks = self.engine.blocks(nodes, prior)
            for block, values in zip(blocks, in_threads(self._weights.scores, blocks, jobs), strict=True):
                scores[block.span] = values
                progress(block.span.stop, len(nodes))
        scores = scores * self.engine.anchors(prior) + prior_offsets(prior, self.prior_weight)
        return np.split(scores, np.cumsum(list(map(len, structures)), dtype=int))[:-1]

    def _warn_if_foreign(self, nodes: Nodes) -> None:
        features = nodes.vectors.indices[1:]
        if len(nodes) > 20 and len(features) and features.min() >= len(self.feature_names):
            warn("these tokens share no feature with the training data. Describe both in the same way.")

    def decode(self, scores: np.ndarray) -> list[Any]:
        if not len(scores):
            return []
        if self.credits is not None:
            scores = credited(scores, self.credits)
        best = best_label(scores) if self.transitions is None else viterbi(scores, self.transitions)
        return [self.labels[number] for number in best]

    def flattened(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """JSON values and arrays, for `restored`."""
        if self.engine.settings.token_kernel is not None:
            raise RationalKernelsError(
                "a model file holds no code, so it cannot hold token_kernel. Describe the tokens by "
                "feature dictionaries instead, or pickle the estimator."
            )
        content = {name: getattr(self, name) for name in _PLAIN} | {"settings": asdict(self.engine.settings)}
        support, weighted = self.support, np.flatnonzero(self.beta.any(axis=1))
        arrays = {
            "label_kernel": self.engine.label_kernel,
            "starts": support.starts,
            "types": support.types,
            "edges": np.column_stack(support.links.nonzero()),
            "vector_starts": support.vectors.indptr,
            "vector_features": support.vectors.indices,
            "vector_values": support.vectors.data,
            "weighted": weighted,
            "beta": self.beta[weighted],
        }
        if self.prior != "uniform":
            arrays["support_prior"] = self.support_prior
        if self.learned_prior:
            arrays |= {f"prior_{name}": array for name, array in self.learned_prior._asdict().items()}
        optional = {"transitions": self.transitions, "credits": self.credits}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        return content, arrays

    @classmethod
    def restored(cls, content: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Model":
        """Raises ValueError, LookupError or TypeError where the parts do not fit together."""
        settings = Settings(**content["settings"] | {"window": tuple(content["settings"]["window"])})
        shape = len(arrays["types"]), len(content["labels"])
        vectors = sparse.csr_array(
            (arrays["vector_values"], arrays["vector_features"], arrays["vector_starts"]),
            shape=(len(arrays["vector_starts"]) - 1, len(content["feature_names"])),
        )
        vectors.check_format()
        support = Nodes(
            arrays["starts"], arrays["types"], link_matrix(arrays["edges"], shape[0]), vectors, ()
        )
        beta = np.zeros(shape)
        beta[arrays["weighted"]] = arrays["beta"]
        learned = None
        if kind := priors.LEARNED.get(content["prior"]):
            learned = kind(*(arrays[f"prior_{name}"] for name in kind._fields))
        uniform = content["prior"] == "uniform"
        model = cls(
            engine=Engine(settings, arrays["label_kernel"]),
            support=support,
            support_prior=np.full(shape, 1 / max(shape[1], 1)) if uniform else arrays["support_prior"],
            beta=beta,
            learned_prior=learned,
            transitions=arrays.get("transitions"),
            credits=arrays.get("credits"),
            **{name: content[name] for name in _PLAIN},
        )
        model._check_consistent(arrays["edges"])
        return model

    def _check_consistent(self, edges: np.ndarray) -> None:
        """The compiled loops check no index, so whatever they rely on is checked here."""
        support, labels, learned = self.support, len(self.labels), self.learned_prior
        chains = self.engine.settings.structure in ("sequence", "gappy")
        if not (
            labels
            and len(self.engine.settings.window) % 2
            and support.starts[0] == 0
            and support.starts[-1] == len(support)
            and (np.diff(support.starts) > 0).all()
            and ((support.types >= 0) & (support.types < support.vectors.shape[0])).all()
            and (
                (np.diff(edges) == 1).all() if chains else len(Graph.of(support.links).order) == len(support)
            )
            and self.support_prior.shape == self.beta.shape
            and self.engine.label_kernel.shape == (labels, labels)
            and (self.transitions is None or self.transitions.shape == (labels + 1, labels + 1))
            and (self.credits is None or self.credits.shape == (labels,))
            and (
                not isinstance(learned, CRF)
                or learned.transitions.shape == learned.bias.shape * 2 == (labels, labels)
            )
        ):
            raise ValueError("its arrays do not fit together")


_PLAIN = ("form", "labels", "feature_names", "prior", "prior_weight")
