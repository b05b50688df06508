"""The search over a kernel's numbers and C. docs/tuning.md is the manual.

`space` finds the numbers, `proposals` asks Optuna for their next values, and `search` runs the trials, with the
kernel's unchanged parts answering from a `GramCache`. `tune` is the function that users call.
"""
