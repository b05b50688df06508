"""Reading and writing files. The entry points are `reading.read`, `items.corpus` and `writing.corpora.write`.

Each line imports only from the lines below it.

summary            what `rk info` shows
reading            `read`, and `items_like`, by which everything reaches a model
items              `corpus`, from Python objects
domains            the domain that `--domain` names, and lists of values
batches, parts     a large input, a part at a time
loading            from sources to a Corpus
sources            paths, bytes, open files and parsed JSON
detection, checks  finding a file's format; warnings about useless input
registry           the list of all formats, in order of precedence
writing/           archives, matrices and feature vectors
annotations/       texts with spans and intents
text/, treebanks/  formats of strings, and label files; labeled sentences and trees
converting         Python objects as items
steps              what a reading does to items, whatever their source
fields, keys       fields from Python objects; matching by key
recognizers/       formats of hypotheses
lattices/          formats of lattices, and symbol tables
scanning/, tables/ compiled tokenizers; rows and columns
strings, spelling  strings as paths; words as characters
scripts            Chinese, Japanese, Thai and other scripts with no spaces
folding            symbols without case, punctuation or accents
naming, sniffing   from labels to symbols; looking at a file's first lines
format             `Format`, which describes one format
cuts               where a format's bytes may be cut
document           `Document`, one input file
options            the reading options and limits
"""
