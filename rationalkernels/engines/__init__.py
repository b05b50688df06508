"""Three engines that compute the same kernel values, and the planner that chooses among them.

Each line imports only from the lines below it:

- `gradients` differentiates the values by the transducer's costs.
- `planner` chooses an engine. Its `gram_of` and `counts_of` are the entry points.
- `openfst`, `features` and `pairwise` are the engines, and `out_of_core` takes their results to files and clusters.
  None of the four imports another.
- `importance` shares a kernel's values among the symbols of a string.
- `rescaling` multiplies the items' total weights back into an engine's result.
- `gram` (a matrix computed block by block), `counts` (the features of a corpus) and `budget` (limits on counting)
  are what the engines share.
"""
