"""The labelers, with scikit-learn's conventions: `MarginalizedPerceptron` and `HMPerceptron`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling import decoding
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import Settings, label_matrix, require_number, window_weights
from rationalkernels.labeling.labeler import Labeler, Task
from rationalkernels.labeling.model import prior_offsets
from rationalkernels.labeling.nodes import only_words
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.training import perceptron, svm
from rationalkernels.support.errors import RationalKernelsError, require_choice


class MarginalizedPerceptron(Labeler):
    """The marginalized labeling perceptron of Kashima and Tsuboi (2004), and its SVM version.

    The defaults are those that label best; docs/labeling.md has the paper's.

    Args:
        structure, c, decay, max_length, degree, window, normalize, token_kernel, label_kernel:
            The kernel; see `MarginalizedKernel`. c=None means 0.7 under the uniform prior, else 0.35.
        prior: P(y | x): "uniform"; "estimated" from each token's label counts; "crf", the marginals of
            a linear-chain CRF; or "given" in each `Structure`. Learned priors are cross-fitted.
            "auto" is "crf" for entity tags (in the dual form, with the built-in k_x), else "uniform".
        prior_weight: This times ln P(y | x) is added to equation 9.
        algorithm: "svm", or "perceptron" for the paper's figure 3.
        C: The SVM's cost of a missed margin.
        tol: The SVM stops when no node is further than this from optimal.
        cache_size: Megabytes of kernel values that the SVM may keep.
        form: "dual", or "primal", which needs `max_length`.
        epochs: The most passes over the data. None means 1 for the dual SVM, which optimizes as it
            goes, and 10 otherwise.
        average: Whether the perceptron's weights are averaged over all its steps.
        bio: Whether to give only well-formed BIO or BIOES sequences; "auto" if the training labels are such.
        shuffle, random_state: Whether the data is shuffled, and the seed.
        n_jobs: Threads; None means all cores. The result does not depend on it.

    Attributes:
        classes_: The labels, sorted.
        dual_coef_: α of equation 8, with a row for each training node. A model file leaves it out.
        n_iter_: The passes made.
    """

    _NAME = "marginalized"

    def __init__(
        self,
        structure: str = "sequence",
        *,
        c: float | None = None,
        decay: float = 0.5,
        max_length: int | None = None,
        degree: int = 2,
        window: int | Sequence[float] | str = "auto",
        normalize: bool | str = True,
        token_kernel: Any = None,
        label_kernel: Any = "auto",
        prior: str = "auto",
        prior_weight: float = 0.02,
        algorithm: str = "svm",
        C: float = 3.0,
        tol: float = 0.05,
        cache_size: float = 4000,
        form: str = "dual",
        epochs: int | None = None,
        average: bool = True,
        bio: bool | str = "auto",
        shuffle: bool = True,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.structure, self.c, self.decay, self.max_length = structure, c, decay, max_length
        self.degree, self.window, self.normalize = degree, window, normalize
        self.token_kernel, self.label_kernel = token_kernel, label_kernel
        self.prior, self.prior_weight = prior, prior_weight
        self.algorithm, self.C, self.tol, self.cache_size = algorithm, C, tol, cache_size
        self.form, self.epochs, self.average, self.bio = form, epochs, average, bio
        self.shuffle, self.random_state, self.n_jobs = shuffle, random_state, n_jobs

    def _structure(self) -> str:
        return self.structure

    def _prior(self, classes: Sequence[Any]) -> tuple[str, float]:
        if self.prior != "auto":
            return self.prior, float(self.prior_weight)
        entities = self.token_kernel is None and all(map(decoding.is_entity_tag, classes))
        return "crf" if entities and self.form == "dual" else "uniform", float(self.prior_weight)

    def _credits(self, classes: Sequence[Any]) -> np.ndarray | None:
        return decoding.whole_entity_credits(classes) if self.algorithm == "svm" else None

    def _default_epochs(self) -> int:
        return 1 if (self.algorithm, self.form) == ("svm", "dual") else 10

    def _engine(self, structures: Sequence[Structure], classes: Sequence[Any]) -> Engine:
        require_choice("algorithm", self.algorithm, ["svm", "perceptron"])
        if not isinstance(self.prior, str):
            raise RationalKernelsError(
                "prior must be a name. For tables, give prior='given' and Structure(…, prior=…)."
            )
        require_choice("prior", self.prior, priors.PRIORS)
        for name, least in (("prior_weight", 0), ("C", 1e-300), ("tol", 0), ("cache_size", 0)):
            require_number(name, getattr(self, name), least)
        if self.token_kernel and self.prior in priors.LEARNED and not only_words(structures):
            raise RationalKernelsError(
                f"with token_kernel, prior={self.prior!r} needs words. Use 'uniform' or 'given'."
            )
        c = self.c
        if c is None:  # Two nodes' labels agree far less often under the uniform prior, so c makes up for it.
            c = 0.7 if self._prior(classes)[0] == "uniform" else 0.35
        return Engine(Settings.of(self, structures, c=c), label_matrix(self.label_kernel, classes))

    def _train(self, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
        k_y, anchors = task.engine.label_kernel, task.engine.anchors(task.prior)
        offsets = prior_offsets(task.prior, self.prior_weight)
        if self.algorithm == "perceptron":
            alpha = perceptron.train_marginalized(
                task.form, task.schedule, task.gold, anchors, offsets, k_y, self.average
            )
            return alpha, task.bio
        # A mistake costs 1, less the cosine of the two labels.
        costs = 1 - k_y / np.sqrt(np.outer(k_y.diagonal(), k_y.diagonal()))
        gains, alpha = costs[task.gold] + offsets, np.zeros(anchors.shape)
        problem = svm.Problem(task.gold, anchors, gains, alpha, k_y, float(self.C), float(self.tol))
        svm.train(task.form, task.schedule, problem, self.cache_size * 1e6)
        return alpha, task.bio


class HMPerceptron(Labeler):
    """The hidden Markov perceptron of Collins (2002), the paper's baseline: k_x ⊗ label, label bigrams, Viterbi.

    It reads any structure as the sequence of its nodes. The arguments and attributes are those of
    `MarginalizedPerceptron`; the default window is the paper's, of three tokens.
    """

    _NAME = "hidden Markov"

    def __init__(
        self,
        *,
        degree: int = 2,
        window: int | Sequence[float] | str = 1,
        normalize: bool = False,
        token_kernel: Any = None,
        form: str = "dual",
        epochs: int = 10,
        average: bool = True,
        bio: bool | str = "auto",
        shuffle: bool = True,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.degree, self.window, self.normalize, self.token_kernel = degree, window, normalize, token_kernel
        self.form, self.epochs, self.average, self.bio = form, epochs, average, bio
        self.shuffle, self.random_state, self.n_jobs = shuffle, random_state, n_jobs

    def _engine(self, structures: Sequence[Structure], classes: Sequence[Any]) -> Engine:
        window = window_weights(self.window, structures)
        settings = Settings("sequence", 1.0, 0.0, 1, self.degree, window, self.normalize, self.token_kernel)
        return Engine(settings, np.eye(len(classes)))

    def _train(self, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
        labels = task.prior.shape[1]
        forbidden = np.zeros((labels + 1, labels + 1)) if task.bio is None else task.bio
        alpha, weights = perceptron.train_hidden_markov(
            task.form, task.schedule, task.gold, forbidden, self.average
        )
        # The model scores a(τ, y) α M a(t, y), and here a is one constant: scale the transitions to match.
        return alpha, weights * task.engine.anchors(task.prior[:1])[0, 0] ** 2 + forbidden
