"""Lattice formats: OpenFst, Kaldi, HTK SLF, PLF and confusion networks."""
