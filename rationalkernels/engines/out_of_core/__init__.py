"""Gram matrices that are too large for memory, or too slow for one machine.

- `journal` keeps a matrix in a file from which a stopped run resumes (`Unfinished`).
- `tiles` fills such a file one tile at a time, within a memory limit (`TilePlanner`, `write_tiles`).
- `cluster` computes blocks on Dask workers (`connect`, `Cluster`).
"""
