"""Priors P(y | x) over the labels of each node, learned from the training data.

`fitting.fit` trains and cross-fits one. `frequencies` and `crf` hold the two kinds.
"""

from rationalkernels.labeling.priors.frequencies import Frequencies

__all__ = ["Frequencies"]  # Released pickles look for it here.
