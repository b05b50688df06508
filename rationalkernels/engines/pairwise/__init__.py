"""The pairwise engine: a dynamic program for each pair of acyclic items.

- `moves` lays a transducer out as tables of weights (`moves_of`).
- `grid` is the loop for any lattices.
- `lanes_source` generates a loop for strings, specialized to one transducer.
- `windows` is the loop for transducers that compare windows by their Hamming distance.
- `pairs` wraps each loop as a `Gram`, and chooses the fastest (`best_for`, the entry point).
"""
