"""Learning from strings and lattices with scikit-learn. docs/learning.md is the manual."""

from rationalkernels.learn.evaluation import Evaluation, evaluate
from rationalkernels.learn.explaining.explanation import Explanation
from rationalkernels.learn.svc import RationalSVC
from rationalkernels.learn.transformers import KernelTransformer, KernelVectorizer

__all__ = ["Evaluation", "Explanation", "KernelTransformer", "KernelVectorizer", "RationalSVC", "evaluate"]
