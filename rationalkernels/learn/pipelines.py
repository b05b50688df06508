"""`step_after`: the estimator to which a scikit-learn Pipeline is about to pass a transformer's output.

Kernel values and distances are both plain matrices, and an estimator that is given the one for the other silently
prefers the farthest items. scikit-learn tells neither step of the other, so the pipeline is looked for among the
callers. That serves only to refuse or to warn, and never changes a value.
"""

import inspect
import itertools
from typing import Any

from sklearn.pipeline import Pipeline


def step_after(transformer: object) -> Any:
    """The next step of the running Pipeline that holds this transformer, or None."""
    frame = inspect.currentframe()
    while frame:
        is_of_pipeline = frame.f_globals.get("__name__") == Pipeline.__module__
        if is_of_pipeline and isinstance(pipeline := frame.f_locals.get("self"), Pipeline):
            steps = [step for _, step in pipeline.steps if step is not None and not isinstance(step, str)]
            for step, following in itertools.pairwise(steps):
                if step is transformer:
                    return following
        frame = frame.f_back
    return None


def takes_distances(step: Any) -> bool:
    """Whether an estimator is set to take a matrix of distances."""
    settings = (getattr(step, name, None) for name in ("metric", "dissimilarity"))
    return any(isinstance(value, str) and value == "precomputed" for value in settings)
