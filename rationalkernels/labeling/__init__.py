"""Labels the nodes of sequences, trees and DAGs, after Kashima and Tsuboi (2004). See docs/labeling.md.

`read` a file, fit a `MarginalizedPerceptron`, and `evaluate` its predictions. The package imports no pynini.

Each of its layers imports only from those below:

    workflow                       the steps of `rk label`
    storage, validation            `load`; `cross_validate`
    estimators                     the two labelers
    labeler                        their base class: fit, predict, calibrate, save
    fitting, model_file            the steps of `fit`; a model as JSON and arrays
    model                          what training leaves
    training/                      the perceptrons and the SVM
    kernel/, priors/,              the marginalized kernel; P(y | x);
    entity_types, confidence       the entity-type classifier; margins and their calibration
    nodes, metrics, reading        structures as arrays; `evaluate`; `read`
    structures, tokens             checks of the input; features of tokens
    dense, tags,                   the tokens' vectors; tag schemes;
    decoding, progress,            from scores to labels; progress reports;
    one_vs_rest, alignment         a linear SVM for many classes; arrays for SIMD loops
"""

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
