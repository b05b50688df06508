"""Texts with spans and intents, as annotation tools write them. Each line imports only from the lines below it.

items               the formats of `rk.read`: the texts and intents. The other modules need no automata
reading             `read_examples` and `read_truth`
table, tag_names    which fields hold what; the names of integer tags
sources             the examples of a file or a folder, as plain fields
assistants          the same for Rasa's and Snips's YAML
tools               `TOOLS`, the table of the shapes that an example may have
offsets             the unit in which offsets count, and the checks of spans
marks               spans as lists, as tags and as markup
tokenizer           `tokenize`
example, evidence   `Example` and `Span`; quick tests for detection
"""
