"""The rows and columns of CSV, TSV and JSON Lines, for the formats that are tables.

rows     any table, row by row
columns  a regular table, column by column, which is faster
sheets   Excel, Parquet and Markdown, as text for the others
roles    which columns hold the text, the key and the label
totals   a warning about a spreadsheet's row of totals
kinds    whether a file is a table, and of what
"""
