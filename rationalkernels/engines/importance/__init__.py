"""The loops that share a kernel's values among the symbols of a string.

    text          `StringForm`, how a transducer reads strings, and `CodedText`, strings laid out for these loops
    occurrences   counters: each occurrence of a known feature
    windows       kernels on windows, by a scan or by a table of all windows
    alignments    any other transducer, by a forward and a backward pass

Each gives *credits*: a row for each symbol, with a column for each substitute that might stand in its place, and a last
column, `OWN`, for the symbol itself.
"""
