"""Derivatives of a kernel's values by its transducer's costs, in reverse mode.

The derivative of a shortest distance by an arc's cost is that arc's expected count. A backward pass gives those of all
arcs at once, already summed over the pairs with any weights.

- `tape` has the interface: a `Tape` holds values, and passes their weights back into `Slopes`.
- `by_pairs` makes the tape of any transducer. `cells` lays it out, `sweep` is the loop over A × T × B, and
  `string_sweep` a faster one for a matrix of strings.
- `by_features` makes that of a counter's features, and of their inner products. `trie_sweep` is the loop over
  X∘T∘(the trie of the features).
"""
