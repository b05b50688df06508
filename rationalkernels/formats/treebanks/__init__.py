"""Labeled sentences and trees: CoNLL, CoNLL-U and brackets."""
