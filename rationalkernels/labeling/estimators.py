"""The labelers, which follow scikit-learn's conventions: `MarginalizedPerceptron`, and the baseline `HMPerceptron`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.fitting import Trained, TrainingPlan, TrainingTask
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import KernelSettings, is_auto, label_matrix, require_number
from rationalkernels.labeling.labeler import Labeler
from rationalkernels.labeling.model import prior_offsets
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.structures import only_words
from rationalkernels.labeling.tags import parse_tags
from rationalkernels.labeling.tokens import has_vectors
from rationalkernels.labeling.training import perceptron, svm
from rationalkernels.labeling.training.ascent import MarginProblem
from rationalkernels.labeling.training.dual import Dual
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
    max_length : int, None or "auto", default="auto"
        The most nodes in a feature; for trees, 1 or 2. None sets no bound. "auto" is 1 for sequences of words or
        vectors under the default window, to which longer features add little; it is None for all else, and
        whenever `c`, a prior, `token_kernel`, the perceptron or the primal form is asked for.
    degree : int, default=2
        The token kernel k_x is (1 + the inner product of two tokens' windows) to this power.
    window : int, sequence of float or "auto", default="auto"
        How many neighbours on each side describe a token, or the weight of each offset from left to right.
        "auto" is a tapering window of ±4 for words, and 0 for feature dictionaries.
    vector_window : int, sequence of float or "auto", default="auto"
        The same for the tokens' vectors. "auto" is `window` if that is given, and else tapers over ±1.
        0 is faster, and suits vectors that describe the context already, as a transformer's do.
    vector_weight : float or None, default=50.0
        Vectors are standardized on the training data, to this mean squared length, which is also added to the
        1 in k_x. That of a word's own features is about 14. None takes the vectors as they are.
    normalize : bool or "tokens", default=True
        True makes both k_x and the whole kernel cosines, "tokens" only k_x, and False neither, as in the paper.
    token_kernel : callable, optional
        A function of two tokens to use as k_x, in place of `degree` and `window`.
    label_kernel : {"auto", "identity"}, callable or array-like, default="auto"
        The label kernel k_y: a name, a function of two labels, or a matrix over the sorted labels.
        "auto" relates entity tags that share a type or a prefix, and is otherwise the identity.
    prior : {"auto", "uniform", "estimated", "crf", "given"}, default="auto"
        P(y | x): uniform, estimated from each token's label counts, the marginals of a linear-chain CRF, or
        given in each `Structure`. Learned priors are cross-fitted. "auto" is "crf" for entity tags under
        features longer than one node (in the dual form, without vectors or `token_kernel`), and else "uniform".
    prior_weight : float, default=0.02
        This times ln P(y | x) is added to each label's score.
    entity_weight : float, default=0.8
        The weight of the entity-type classifier, a linear SVM that sees each entity as a whole. 0 turns it off.
    algorithm : {"svm", "perceptron"}, default="svm"
        A multiclass SVM, or the perceptron of the paper's figure 3.
    C : float, default=3.0
        The SVM's cost of a missed margin.
    tol : float, default=0.05
        The SVM stops when no node is further than this from optimal.
    cache_size : float, default=1500
        The most megabytes of kernel values that the SVM keeps.
    single_precision : bool, default=True
        Whether the dual SVM keeps normalized kernel values in float32, and computes those of one-node features
        so. A model's scores then differ from the exact ones by up to about 1e-4, where a margin is 1.
    form : {"dual", "primal"}, default="dual"
        Whether to keep training nodes or to list features. "primal" needs `max_length`.
    epochs : int, optional
        The most passes over the data. By default 10, but 1 for the dual SVM, which optimizes as it goes, or 2 if
        its support nodes outgrow the cache. On more than 50,000 tokens without vectors, the default kernel gets 2
        too, and a node that misses its margin by less than 0.5 gets no weight. Give a number to turn that off.
    average : bool, default=True
        Whether the perceptron's weights are averaged over all its steps.
    bio : bool or "auto", default="auto"
        Whether to predict only well-formed entity tags. "auto" does if the training labels follow a scheme.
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
    entity_weight = 0.8  # Released pickles lack these two.
    single_precision = True

    def __init__(
        self,
        structure: str = "sequence",
        *,
        c: float | None = None,
        decay: float = 0.5,
        max_length: int | str | None = "auto",
        degree: int = 2,
        window: int | Sequence[float] | str = "auto",
        vector_window: int | Sequence[float] | str = "auto",
        vector_weight: float | None = 50.0,
        normalize: bool | str = True,
        token_kernel: Any = None,
        label_kernel: Any = "auto",
        prior: str = "auto",
        prior_weight: float = 0.02,
        entity_weight: float = 0.8,
        algorithm: str = "svm",
        C: float = 3.0,
        tol: float = 0.05,
        cache_size: float = 1500,
        single_precision: bool = True,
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
        self.vector_window = vector_window
        self.vector_weight = vector_weight
        self.normalize = normalize
        self.token_kernel = token_kernel
        self.label_kernel = label_kernel
        self.prior = prior
        self.prior_weight = prior_weight
        self.entity_weight = entity_weight
        self.algorithm = algorithm
        self.C = C
        self.tol = tol
        self.cache_size = cache_size
        self.single_precision = single_precision
        self.form = form
        self.epochs = epochs
        self.average = average
        self.bio = bio
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _structure(self) -> str:
        return self.structure

    def _check(self, structures: Sequence[Structure]) -> None:
        """Check the parameters that neither the kernel's settings nor the shared plan check."""
        require_choice("algorithm", self.algorithm, ["svm", "perceptron"])
        if not isinstance(self.prior, str):
            raise RationalKernelsError(
                "prior must be a name. For tables, give prior='given' and Structure(…, prior=…)."
            )
        require_choice("prior", self.prior, priors.PRIORS)
        require_number("prior_weight", self.prior_weight, 0)
        require_number("entity_weight", self.entity_weight, 0)
        require_number("C", self.C, 1e-300)
        require_number("tol", self.tol, 0)
        require_number("cache_size", self.cache_size, 0)
        if self.token_kernel and self.prior in priors.LEARNED and not only_words(structures):
            raise RationalKernelsError(
                f"with token_kernel, prior={self.prior!r} needs words. Use 'uniform' or 'given'."
            )

    def _max_length(self, structures: Sequence[Structure], with_vectors: bool) -> Any:
        """`max_length`, with "auto" resolved."""
        if not is_auto(self.max_length):
            return self.max_length
        has_window = is_auto(self.window) and (with_vectors or only_words(structures))
        asks_for_more = self.c is not None or self.prior not in ("auto", "uniform") or self.token_kernel
        is_plain = (self.structure, self.algorithm, self.form) == ("sequence", "svm", "dual")
        return 1 if has_window and is_plain and not asks_for_more else None

    def _plan(self, structures: Sequence[Structure], classes: Sequence[Any]) -> TrainingPlan:
        self._check(structures)
        with_vectors = has_vectors(structures)
        max_length = self._max_length(structures, with_vectors)
        prior = self.prior
        if prior == "auto":
            suits_crf = self.form == "dual" and max_length != 1 and not (with_vectors or self.token_kernel)
            prior = "crf" if suits_crf and parse_tags(classes) else "uniform"
        c = self.c
        if c is None:  # Two nodes' labels agree far less often under the uniform prior, so c makes up for it.
            c = 0.7 if prior == "uniform" else 0.35
        is_dual_svm = (self.algorithm, self.form) == ("svm", "dual")
        single = is_dual_svm and bool(self.single_precision)
        settings = KernelSettings.of(
            self,
            structures,
            c=c,
            max_length=max_length,
            constant=self._constant(with_vectors),
            single_precision=single,
        )
        engine = Engine(settings, label_matrix(self.label_kernel, classes))
        return self._shared_plan(engine, default_epochs=2 if is_dual_svm else 10)._replace(
            prior=prior,
            prior_weight=float(self.prior_weight),
            has_unit_margins=self.algorithm == "svm",
            entity_weight=float(self.entity_weight),
            holds_out=is_dual_svm,
        )

    def _train(self, task: TrainingTask) -> Trained:
        k_y = task.engine.label_kernel
        anchors = task.engine.anchors(task.prior)
        offsets = prior_offsets(task.prior, self.prior_weight)
        if self.algorithm == "perceptron":
            alpha = perceptron.train_marginalized(
                task.form, task.schedule, task.gold, anchors, offsets, k_y, self.average
            )
            return Trained(alpha, task.bio)
        problem = MarginProblem.of(task.gold, anchors, offsets, k_y, float(self.C), float(self.tol))
        alpha = problem.alpha
        if not isinstance(task.form, Dual):
            svm.train_primal(task.form, task.schedule, problem)
            return Trained(alpha, task.bio)
        cache_bytes = self.cache_size * 1e6
        held_out_sums = svm.train_dual(
            task.form,
            task.schedule,
            problem,
            cache_bytes,
            task.held_out,
            until_optimal=self.epochs is not None,
        )
        return Trained(alpha, task.bio, held_out_sums)


class HMPerceptron(Labeler):
    """The hidden Markov perceptron of Collins (2002), the baseline of Kashima and Tsuboi (2004).

    It scores each token with its label, and each pair of adjacent labels, and decodes by Viterbi. It reads any
    structure as the sequence of its nodes. `fit` checks the parameters.

    Parameters
    ----------
    window : int, sequence of float or "auto", default=1
        As in `MarginalizedPerceptron`. The default is the paper's window of three tokens.
    normalize : bool, default=False
        Whether k_x is a cosine.
    epochs : int, default=10
        The most passes over the data.
    degree, vector_window, vector_weight, token_kernel, form, average, bio, shuffle, random_state, n_jobs
        As in `MarginalizedPerceptron`.

    Attributes
    ----------
    classes_, dual_coef_, n_iter_
        As in `MarginalizedPerceptron`.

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
        vector_window: int | Sequence[float] | str = "auto",
        vector_weight: float | None = 50.0,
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
        self.vector_window = vector_window
        self.vector_weight = vector_weight
        self.normalize = normalize
        self.token_kernel = token_kernel
        self.form = form
        self.epochs = epochs
        self.average = average
        self.bio = bio
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _plan(self, structures: Sequence[Structure], classes: Sequence[Any]) -> TrainingPlan:
        constant = self._constant(has_vectors(structures))
        settings = KernelSettings.of(
            self, structures, structure="sequence", c=1.0, decay=0.0, max_length=1, constant=constant
        )
        return self._shared_plan(Engine(settings, np.eye(len(classes))), default_epochs=10)

    def _train(self, task: TrainingTask) -> Trained:
        labels = task.prior.shape[1]
        forbidden = np.zeros((labels + 1, labels + 1)) if task.bio is None else task.bio
        alpha, weights = perceptron.train_hidden_markov(
            task.form, task.schedule, task.gold, forbidden, self.average
        )
        # The model scores a(τ, y) α M a(t, y), and here a is one constant: scale the transitions to match.
        anchor = task.engine.anchors(task.prior[:1])[0, 0]
        return Trained(alpha, weights * anchor**2 + forbidden)
