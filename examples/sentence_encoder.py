"""A vector for each lattice, for `--field`: python sentence_encoder.py X OUTPUT.npz"""

import sys

import numpy as np
from sentence_transformers import SentenceTransformer

import rationalkernels as rk

items = rk.read(sys.argv[1])
lists = [strings or [("", 1.0)] for strings in items.nbest(5)]  # An item with no path has no strings.
texts = sorted({text for strings in lists for text, _ in strings})
encoder = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
encoded = dict(zip(texts, encoder.encode(texts), strict=True))
means = [np.average([encoded[text] for text, _ in each], 0, [p for _, p in each]) for each in lists]
np.savez(sys.argv[2], keys=items.keys, vectors=np.array(means, np.float32))
