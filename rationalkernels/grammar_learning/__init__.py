"""Learns a grammar's weights from data, by the gradients of its kernel. docs/learning-weights.md is the manual.

- `function` has `learn_grammar`, the entry point, and `result` what it returns.
- `fitting` runs the optimizer on an `Objective`: `ranking` for pairs that should match, or `classes`.
- `weights` says which weights a machine has, and `wording` puts them into words.
"""
