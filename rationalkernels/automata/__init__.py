"""Weighted acceptors and their algorithms.

- Types: `corpus.Corpus` and `lattice.Lattice`, which hold `graphs.Graphs` and `symbols.Symbols`.
- Algorithms on `Graphs`: `building`, `distance`, `weights` and `epsilon`; on a corpus of DNA, `strands`.
- Ways out: `fst` converts to and from pynini, and `drawing` makes pictures.
"""
