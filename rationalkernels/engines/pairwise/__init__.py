"""The pairwise engine: a dynamic program for each pair of acyclic items.

- `pairs` chooses the fastest loop (`best_for`, the entry point).
- `moves` lays a transducer out as tables of weights (`moves_of`), with `pair_weights` for the moves on both items.
- `grid` is the loop for any lattices, and `general` its Gram, on which the others fall back.
- `lanes` runs a loop for strings, which `lanes_source` generates from the transducer's `steps`.
- `windows` is the loop for transducers that compare windows by their Hamming distance, and `spectra` a faster one
  where the possible windows are few.
- `levenshtein` calls RapidFuzz for an edit distance with one cost.
- `scratch` limits the loops' working memory.
"""
