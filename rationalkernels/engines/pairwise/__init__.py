"""The pairwise engine: a dynamic program for each pair of items."""
