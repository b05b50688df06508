"""Labeled sentences and trees. Nothing here needs pynini.

structure                `Structure`, which the parsers return
conll, conllu, brackets  one parser each
sentences                treebanks as input to `rk.read`
"""
