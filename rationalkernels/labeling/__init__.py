"""Labels the nodes of sequences, trees and DAGs, after Kashima and Tsuboi (2004). See docs/labeling.md.

`read` a file, fit a `MarginalizedPerceptron`, and `evaluate` its predictions. The package imports no pynini.

Each of its layers imports only from those below:

    span_workflow, workflow        the steps of `rk label`, with spans and without
    storage, validation            `load`; `cross_validate`
    estimators                     the two labelers
    labeler                        their base class: fit, predict, calibrate, save
    spans, utterances              the spans of texts and lattices; items as their likely strings
    fitting, model_file            the steps of `fit`; a model as JSON and arrays
    model, phrasebook              what training leaves; the sentences and values that it keeps
    splitting, span_metrics        raw text as tokens; exact match and SLU-F1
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
