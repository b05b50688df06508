"""Formats of lattices.

far, att, kaldi, scp, slf, plf, confusion  one format or family each
assembly      the last step of every reader: checking arcs and building a Corpus
binary        OpenFst's binary layout
symbol_table  symbol table files
transducers   both sides of stored FSTs, for grammars
"""
