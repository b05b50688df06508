"""CTC output: a matrix with a row for each frame and a column for each token. docs/ctc.md defines its lattice.

files                   the format `ctc`, and how it is recognized
reader                  from a file to its matrices
arrays, records, texts  matrices in NumPy's files, in JSON and in text
conversion              `from_matrices`, which makes the Corpus
tokens, words           the lattice of the model's tokens, and that of words
frames                  from scores to the likely tokens of each frame
vocabulary              which column is the blank, and what the others spell
"""
