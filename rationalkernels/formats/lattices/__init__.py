"""Formats of lattices.

far, att, k2, kaldi, scp, slf, plf, confusion  one format or family each
assembly      the last step of every reader: checking arcs and building a Corpus
binary        OpenFst's binary layout
posteriors    Kaldi's binary sausages
slf_links     the compiled part of slf
symbol_table  symbol table files
vocabularies  the vocabularies of neural models
transducers   both sides of stored FSTs, for grammars
"""
