"""Matrices larger than memory or one machine: tiles, the unfinished file, and Dask."""
