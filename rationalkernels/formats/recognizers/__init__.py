"""Formats in which recognizers write hypotheses in place of a lattice.

nbest       weighted n-best lists: Moses, SRILM and tables
beams       the n-best lists of ESPnet, fairseq and NeMo
hypotheses  from any such list to a lattice
objects     n-best lists, confusion networks and CTC matrices that are Python objects
ctc/        the output of CTC models
"""
