"""Where a pattern occurs in strings and lattices.

- `finding` has `find`.
- `spelling` writes a pattern's words in the items' symbols, `expressions` makes an automaton of the pattern, and
  `subsets` makes that deterministic.
- `screening` rules out items, and `places` composes the others with the result, and sums over its paths.
"""
