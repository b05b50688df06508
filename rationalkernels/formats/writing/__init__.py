"""Writers of corpora, matrices and feature vectors."""
