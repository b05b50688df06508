"""From a grammar file or a compiled FST to a Machine."""
