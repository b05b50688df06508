"""The search over a kernel's numbers and C. docs/tuning.md is the manual.

`space` finds the numbers, `proposals` asks Optuna for their next values, `kept` spares a trial the parts of the kernel
that it does not change, and `search` runs the trials. `tune` is the function that users call.
"""
