"""Priors over the labels of each node."""

from rationalkernels.labeling.priors.fitting import Frequencies

__all__ = ["Frequencies"]  # Released pickles look for it here.
