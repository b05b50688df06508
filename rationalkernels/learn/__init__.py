"""Learning from strings and lattices with scikit-learn. docs/learning.md is the manual."""

from rationalkernels.learn.evaluation import Evaluation, evaluate
from rationalkernels.learn.explaining.explanation import Explanation
from rationalkernels.learn.svc import RationalSVC
from rationalkernels.learn.svr import RationalSVR
from rationalkernels.learn.transformers import KernelTransformer, KernelVectorizer, LandmarkTransformer

__all__ = [
    "Evaluation",
    "Explanation",
    "KernelTransformer",
    "KernelVectorizer",
    "LandmarkTransformer",
    "RationalSVC",
    "RationalSVR",
    "evaluate",
]
