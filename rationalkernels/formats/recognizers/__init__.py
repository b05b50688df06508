"""Formats in which recognizers write hypotheses in place of a lattice.

nbest  weighted n-best lists
"""
