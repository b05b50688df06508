"""Three ways to find each query's best items. All are exact, and fill the heaps of `best`.

- `postings` walks the inverted index of a kernel that has features.
- `tries` takes a tropical transducer on strings: `product` composes it with a query, and `walk` searches the items.
- `blocks` takes any kernel.
"""
