"""Formats of strings, and label files.

plain      one item per line
delimited  CSV, TSV and JSON Lines
fasta      biological sequences
fastq      recognized, and refused
labels     `read_labels` and `labels_for`
"""
