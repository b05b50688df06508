"""The marginalized kernel between the nodes of two structures."""

from rationalkernels.labeling.kernel.marginalized import MarginalizedKernel

__all__ = ["MarginalizedKernel"]
