"""Turns a grammar into a Machine: `script.Script` for a Python file, and `compiled.load` for an FST.

A Python grammar sees its own pynini, so loading it changes nothing for the rest of the program. `imports` gives
it its modules, `libraries` tells which of them it needs a copy of, `operations` holds the replaced functions,
and `syntax` routes methods and operators to them. `faults` reports an error with the grammar's line.
Only `built_in` and `memory` can be imported without pynini.
"""
