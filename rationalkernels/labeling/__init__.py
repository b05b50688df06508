"""Labels the nodes of sequences, trees and DAGs, after Kashima and Tsuboi (2004). See docs/labeling.md."""

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.estimators import HMPerceptron, MarginalizedPerceptron
from rationalkernels.labeling.kernel.marginalized import MarginalizedKernel
from rationalkernels.labeling.metrics import evaluate
from rationalkernels.labeling.reading import read
from rationalkernels.labeling.storage import load
from rationalkernels.labeling.tokens import word_features
from rationalkernels.labeling.validation import cross_validate

__all__ = [
    "HMPerceptron",
    "MarginalizedKernel",
    "MarginalizedPerceptron",
    "Structure",
    "cross_validate",
    "evaluate",
    "load",
    "read",
    "word_features",
]
