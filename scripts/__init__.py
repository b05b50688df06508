"""Benchmarks and experiments. Run one from the root of a clone: `python -m scripts.experiments.calls DATA`."""
