"""Search. docs/search.md is the manual.

- `index` has `Index`, which finds the nearest items by one of the `methods`, and `storage` has its file.
- `neighbors` gives them to scikit-learn as a graph.
- `patterns` has `find`, which tells where a pattern occurs.
"""
