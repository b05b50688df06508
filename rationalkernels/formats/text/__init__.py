"""Formats of strings, and label files.

plain         one item per line
keyed         Kaldi's `text` and sclite's trn
delimited     CSV, TSV, JSON Lines, Excel, Parquet and Markdown
fasttext      lines with `__label__` words
fasta         biological sequences
fastq         recognized, and refused
foreign       the table of other text files that are refused by name
word_vectors  word2vec, fastText and GloVe text, and .npz
labels        `read_labels` and `labels_for`
"""
