"""Accuracy on public data sets. docs/benchmarks.md has the results."""
