"""Domains: language models of what people say in one application, and their composition with lattices.

- `domain.Domain` is the value, and `options.DomainOptions` says how it is applied.
- Its `language.LanguageModel` comes from sentences (`language`), from `arpa`, or from a grammar (`acceptors`).
- `lexicon` spells its phrases in the symbols of the items, and `unknown` finds the words that it lacks.
- `search` composes one item with all these, and `rescoring` does so for a corpus.
"""
