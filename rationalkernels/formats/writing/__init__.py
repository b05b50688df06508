"""Writers.

corpora   `write`: a FAR, or best paths
matrices  Gram matrices
vectors   sparse feature vectors
decimals  many numbers as text
"""
