"""Plain text, FASTA, tables and label files."""
