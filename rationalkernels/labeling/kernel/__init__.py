"""The marginalized kernel between the nodes of two structures.

`MarginalizedKernel` gives its values to users, and `engine.Engine` to the trainers. `settings` checks its arguments,
`token_kernel` compares tokens by the loops of `tiles`, and `recurrences` sums over the features of
each kind of structure.

Throughout, τ and t are nodes, y and y′ are labels, k_x compares tokens and k_y compares labels. Equations are
numbered as in Kashima and Tsuboi (2004).
"""

from rationalkernels.labeling.kernel.marginalized import MarginalizedKernel

__all__ = ["MarginalizedKernel"]  # Released pickles look for it here.
