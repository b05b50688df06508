"""The features engine: counts the features of each item, and then takes their inner products.

It runs counters on acyclic items. Its entry points are `counting.count` and `product.Product`.

- `rules` says whether a grammar has features, and lays a counter out as lookup tables.
- `walk` holds the compiled loops that walk the trie of features.
- `walker` calls those loops, and grows their arrays.
- `forecast` estimates the size of the features from a sample of the trie.
- `root` merges what several threads found at the trie's root.
- `counting` prepares the items, and shares the walk among threads.
- `lookup` runs the same walk for a few items in one call, and finds their features in a known trie.
- `product` turns counts into a Gram matrix.
"""
