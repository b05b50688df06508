"""The labelers, which follow scikit-learn's conventions: `MarginalizedPerceptron`, and the baseline `HMPerceptron`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import Settings, label_matrix, require_number, window_weights
from rationalkernels.labeling.labeler import Labeler, Task
from rationalkernels.labeling.model import prior_offsets
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.structures import only_words
from rationalkernels.labeling.tags import is_entity_tag, whole_entity_credits
from rationalkernels.labeling.training import perceptron, svm
from rationalkernels.support.errors import RationalKernelsError, require_choice


class MarginalizedPerceptron(Labeler):
    """The marginalized labeling perceptron of Kashima and Tsuboi (2004), and its SVM version.

    It labels the nodes of sequences, trees and DAGs. The defaults are those that label best; docs/labeling.md
    has the paper's. `fit` checks the parameters.

    Parameters
    ----------
    structure : {"sequence", "gappy", "tree", "dag"}, default="sequence"
        The features: runs of nodes, runs with gaps, ordered subtrees, or directed paths.
    c : float, optional
        A feature of d nodes counts c^d. By default 0.7 under the uniform prior, and 0.35 under any other.
    decay : float, default=0.5
        The paper's λ: in a gappy feature, each skipped node multiplies the count by it.
    max_length : int, optional
        The most nodes in a feature; for trees, 1 or 2. By default there is no bound.
    degree : int, default=2
        The token kernel k_x is (1 + the inner product of two tokens' windows) to this power.
    window : int, sequence of float or "auto", default="auto"
        How many neighbours on each side describe a token, or the weight of each offset from left to right.
        "auto" is a tapering window of ±4 for words, and 0 for feature dictionaries.
    normalize : bool or "tokens", default=True
        True makes both k_x and the whole kernel cosines, "tokens" only k_x, and False neither, as in the paper.
    token_kernel : callable, optional
        A function of two tokens to use as k_x, in place of `degree` and `window`.
    label_kernel : {"auto", "identity"}, callable or array-like, default="auto"
        The label kernel k_y: a name, a function of two labels, or a matrix over the sorted labels.
        "auto" relates entity tags that share a type or a prefix, and is otherwise the identity.
    prior : {"auto", "uniform", "estimated", "crf", "given"}, default="auto"
        P(y | x): uniform, estimated from each token's label counts, the marginals of a linear-chain CRF, or
        given in each `Structure`. Learned priors are cross-fitted. "auto" is "crf" for entity tags (in the
        dual form, without `token_kernel`), and otherwise "uniform".
    prior_weight : float, default=0.02
        This times ln P(y | x) is added to each label's score.
    algorithm : {"svm", "perceptron"}, default="svm"
        A multiclass SVM, or the perceptron of the paper's figure 3.
    C : float, default=3.0
        The SVM's cost of a missed margin.
    tol : float, default=0.05
        The SVM stops when no node is further than this from optimal.
    cache_size : float, default=4000
        The most megabytes of kernel values that the SVM keeps.
    form : {"dual", "primal"}, default="dual"
        Whether to keep training nodes or to list features. "primal" needs `max_length`.
    epochs : int, optional
        The most passes over the data. By default 1 for the dual SVM, which optimizes as it goes, else 10.
    average : bool, default=True
        Whether the perceptron's weights are averaged over all its steps.
    bio : bool or "auto", default="auto"
        Whether to predict only well-formed BIO or BIOES sequences. "auto" does if the training labels are such.
    shuffle : bool, default=True
        Whether to shuffle the training data.
    random_state : int, RandomState or None, default=0
        The seed for shuffling.
    n_jobs : int, optional
        The number of threads; by default all cores. The result does not depend on it.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    dual_coef_ : ndarray of shape (training nodes, labels)
        α of the paper's equation 8. A model file leaves it out.
    n_iter_ : int
        The number of passes made.

    Examples
    --------
    >>> from rationalkernels.labeling import MarginalizedPerceptron
    >>> trees = [(["dogs", "chase", "cats"], [1, -1, 1]), (["birds", "sing"], [1, -1])]
    >>> labels = [["NOUN", "VERB", "NOUN"], ["NOUN", "VERB"]]
    >>> tagger = MarginalizedPerceptron("tree", c=0.8).fit(trees, labels)
    >>> tagger.predict([(["cats", "sing"], [1, -1])])
    [['NOUN', 'VERB']]
    """

    NAME_IN_FILES = "marginalized"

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
        self.structure = structure
        self.c = c
        self.decay = decay
        self.max_length = max_length
        self.degree = degree
        self.window = window
        self.normalize = normalize
        self.token_kernel = token_kernel
        self.label_kernel = label_kernel
        self.prior = prior
        self.prior_weight = prior_weight
        self.algorithm = algorithm
        self.C = C
        self.tol = tol
        self.cache_size = cache_size
        self.form = form
        self.epochs = epochs
        self.average = average
        self.bio = bio
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _structure(self) -> str:
        return self.structure

    def _prior(self, classes: Sequence[Any]) -> tuple[str, float]:
        kind = self.prior
        if kind == "auto":
            suits_crf = self.token_kernel is None and self.form == "dual" and all(map(is_entity_tag, classes))
            kind = "crf" if suits_crf else "uniform"
        return kind, float(self.prior_weight)

    def _credits(self, classes: Sequence[Any]) -> np.ndarray | None:
        return whole_entity_credits(classes) if self.algorithm == "svm" else None

    def _default_epochs(self) -> int:
        return 1 if (self.algorithm, self.form) == ("svm", "dual") else 10

    def _engine(self, structures: Sequence[Structure], classes: Sequence[Any]) -> Engine:
        require_choice("algorithm", self.algorithm, ["svm", "perceptron"])
        if not isinstance(self.prior, str):
            raise RationalKernelsError(
                "prior must be a name. For tables, give prior='given' and Structure(…, prior=…)."
            )
        require_choice("prior", self.prior, priors.PRIORS)
        require_number("prior_weight", self.prior_weight, 0)
        require_number("C", self.C, 1e-300)
        require_number("tol", self.tol, 0)
        require_number("cache_size", self.cache_size, 0)
        if self.token_kernel and self.prior in priors.LEARNED and not only_words(structures):
            raise RationalKernelsError(
                f"with token_kernel, prior={self.prior!r} needs words. Use 'uniform' or 'given'."
            )
        c = self.c
        if c is None:  # Two nodes' labels agree far less often under the uniform prior, so c makes up for it.
            c = 0.7 if self._prior(classes)[0] == "uniform" else 0.35
        return Engine(Settings.of(self, structures, c=c), label_matrix(self.label_kernel, classes))

    def _train(self, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
        k_y = task.engine.label_kernel
        anchors = task.engine.anchors(task.prior)
        offsets = prior_offsets(task.prior, self.prior_weight)
        if self.algorithm == "perceptron":
            alpha = perceptron.train_marginalized(
                task.form, task.schedule, task.gold, anchors, offsets, k_y, self.average
            )
            return alpha, task.bio
        # A mistake costs 1 minus the cosine of the two labels.
        costs = 1 - k_y / np.sqrt(np.outer(k_y.diagonal(), k_y.diagonal()))
        gains = costs[task.gold] + offsets
        alpha = np.zeros(anchors.shape)
        problem = svm.Problem(task.gold, anchors, gains, alpha, k_y, float(self.C), float(self.tol))
        svm.train(task.form, task.schedule, problem, self.cache_size * 1e6)
        return alpha, task.bio


class HMPerceptron(Labeler):
    """The hidden Markov perceptron of Collins (2002), the baseline of Kashima and Tsuboi (2004).

    It scores each token with its label, and each pair of adjacent labels, and decodes by Viterbi. It reads any
    structure as the sequence of its nodes. `fit` checks the parameters.

    Parameters
    ----------
    degree : int, default=2
        The token kernel k_x is (1 + the inner product of two tokens' windows) to this power.
    window : int, sequence of float or "auto", default=1
        As in `MarginalizedPerceptron`. The default is the paper's window of three tokens.
    normalize : bool, default=False
        Whether k_x is a cosine.
    token_kernel : callable, optional
        A function of two tokens to use as k_x, in place of `degree` and `window`.
    form : {"dual", "primal"}, default="dual"
        Whether to keep training nodes or to list features.
    epochs : int, default=10
        The most passes over the data.
    average : bool, default=True
        Whether the perceptron's weights are averaged over all its steps.
    bio : bool or "auto", default="auto"
        Whether to predict only well-formed BIO or BIOES sequences. "auto" does if the training labels are such.
    shuffle : bool, default=True
        Whether to shuffle the training data.
    random_state : int, RandomState or None, default=0
        The seed for shuffling.
    n_jobs : int, optional
        The number of threads; by default all cores. The result does not depend on it.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    dual_coef_ : ndarray of shape (training nodes, labels)
        α of the paper's equation 8. A model file leaves it out.
    n_iter_ : int
        The number of passes made.

    Examples
    --------
    >>> from rationalkernels.labeling import HMPerceptron
    >>> tagger = HMPerceptron().fit([["dogs", "bark"], ["cats", "purr"]], [["N", "V"], ["N", "V"]])
    >>> tagger.predict([["cats", "bark"]])
    [['N', 'V']]
    """

    NAME_IN_FILES = "hidden Markov"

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
        self.degree = degree
        self.window = window
        self.normalize = normalize
        self.token_kernel = token_kernel
        self.form = form
        self.epochs = epochs
        self.average = average
        self.bio = bio
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _engine(self, structures: Sequence[Structure], classes: Sequence[Any]) -> Engine:
        window = window_weights(self.window, structures)
        settings = Settings(
            structure="sequence",
            c=1.0,
            decay=0.0,
            max_length=1,
            degree=self.degree,
            window=window,
            normalize=self.normalize,
            token_kernel=self.token_kernel,
        )
        return Engine(settings, np.eye(len(classes)))

    def _train(self, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
        labels = task.prior.shape[1]
        forbidden = np.zeros((labels + 1, labels + 1)) if task.bio is None else task.bio
        alpha, weights = perceptron.train_hidden_markov(
            task.form, task.schedule, task.gold, forbidden, self.average
        )
        # The model scores a(τ, y) α M a(t, y), and here a is one constant: scale the transitions to match.
        anchor = task.engine.anchors(task.prior[:1])[0, 0]
        return alpha, weights * anchor**2 + forbidden
