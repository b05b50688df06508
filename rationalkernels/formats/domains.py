"""The values of the options `domain` and `domain_values`: `as_domain` and `listed_values` read them.

`spoken` gives a labeler's tokens as a domain wants them. `stored_domain` and `restored_domain` put one in a model file.
"""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.domain.arpa import is_arpa
from rationalkernels.domain.domain import Domain, TokenSpan, Values
from rationalkernels.formats.annotations import marks
from rationalkernels.formats.annotations.example import Listed, declared_values, merged_values
from rationalkernels.formats.annotations.reading import examples_of, open_annotations
from rationalkernels.formats.annotations.table import Annotations
from rationalkernels.formats.annotations.tokenizer import CLITIC, tokenize
from rationalkernels.formats.document import Document, json_error
from rationalkernels.formats.loading import load
from rationalkernels.formats.options import Options, is_domain
from rationalkernels.formats.sources import Source
from rationalkernels.formats.spelling import symbols_along
from rationalkernels.formats.treebanks import conll
from rationalkernels.formats.treebanks.evidence import columns_format
from rationalkernels.support.errors import InputError, suggest
from rationalkernels.support.packages import require_pynini
from rationalkernels.support.source import read_bytes

_GRAMMARS = "rationalkernels.grammar.domains"
"""Named as the registry names a format's module: it lies in a higher layer, and needs pynini."""
_GRAMMAR_PATH = re.compile(r".*\.(py|fst|far|grm)|.+\.far:.+")
_FST_SIGNATURE = b"\xd6\xfd\xb2\x7e"
UNTYPED = ""
"""The type of the values in a plain list."""


class Said(NamedTuple):
    """A sentence of a domain."""

    words: Sequence[str]
    spans: Sequence[TokenSpan] = ()


class _Sentences(NamedTuple):
    said: list[Said]
    declared: Listed
    """The values that their file lists."""


def words_of(text: str) -> list[str]:
    """The tokens of a written sentence or value."""
    return [text[start:end] for start, end in tokenize(text)]


def spoken(tokens: Sequence[str], spans: Sequence[TokenSpan]) -> Said:
    """The sentence with `do` `n't` as one word, as a recognizer has it, unless a span begins or ends between them."""
    edges = {edge for span in spans for edge in span[:2]}
    words: list[str] = []
    places = []
    for index, token in enumerate(tokens):
        places.append(len(words))
        if words and index not in edges and CLITIC.fullmatch(token):
            words[-1] += token
        else:
            words += token.split() or ["-"]
    places.append(len(words))
    return Said(words, [(places[first], places[stop], kind) for first, stop, kind in spans])


def as_domain(source: Any, values: Any = None, may_lack_types: bool = False) -> Domain | str:
    """The domain that `source` stands for, with the `values` added, or "none".

    Values are refused where no domain can take them, unless `may_lack_types`: a labeler has another use for them.
    """
    listed = listed_values(values)
    made = _contents(source) if is_domain(source) else None
    if isinstance(made, Domain):
        if listed and made.types:
            require_types(listed, made.types)
            return made.with_values(_as_words(listed))
    elif made is not None:
        return from_said(made.said, merged_values(made.declared, listed))
    if listed and not may_lack_types:
        has = "the domain is finished, and has no types" if made else "there is no domain"
        raise InputError(f"--domain-values: {has} to add values to. Give sentences with --domain.")
    return made or "none"


def _contents(source: Any) -> Domain | _Sentences:
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fspath(source))
    if isinstance(source, list | tuple) and all(isinstance(text, str) for text in source):
        return _from_texts(source)
    if isinstance(source, Corpus):
        return _from_corpus(source)
    return source if isinstance(source, Domain) else _from_grammar(source)


def from_said(sentences: Sequence[Said], listed: Listed) -> Domain:
    """The domain of these sentences, with the `listed` values beside theirs."""
    if types := {kind for sentence in sentences for _, _, kind in sentence.spans}:
        require_types(listed.keys() - {UNTYPED}, types)
    words = [each.words for each in sentences]
    return Domain.from_sentences(words, [each.spans for each in sentences], _as_words(listed))


def require_types(wanted: Iterable[str], known: Iterable[str]) -> None:
    """Refuses values of a type that no sentence has, which is most likely misspelled."""
    types = sorted(known)
    for kind in sorted(set(wanted).difference(types)):
        if kind == UNTYPED:
            raise InputError(f"--domain-values: a value has no type. Name it, as in {types[0]}=FILE.")
        raise InputError(
            f"--domain-values: no sentence has a span of the type {kind!r}. {suggest(kind, types)}"
        )


def _as_words(texts: Mapping[str, Iterable[str]]) -> Values:
    return {kind: list(map(words_of, each)) for kind, each in texts.items()}


def _from_grammar(source: Any) -> Domain:
    require_pynini()
    domain: Domain = import_module(_GRAMMARS).from_grammar(source)
    return domain


def _from_file(path: str) -> Domain | _Sentences:
    if _GRAMMAR_PATH.fullmatch(path) or _is_fst(path):
        return _from_grammar(path)
    document = open_annotations(path, Options())
    if document.format and (annotations := _with_spans(document)):
        examples = examples_of(annotations)
        said = [_tagged(each.tokens(), each.labels() if each.tags is None else ()) for each in examples]
        return _Sentences(said, declared_values(examples))
    if not document.format and is_arpa(document.text):
        return Domain.from_arpa(document.text, document.name)
    if columns_format(path) == "conll":
        is_labeled = len(document.text.strip().rpartition("\n")[2].split()) > 1
        structures = conll.parse(document.text, document.name, labeled=is_labeled).structures
        return _Sentences([_tagged(each.tokens, each.labels or ()) for each in structures], {})
    return _from_corpus(load(Source(path, document.data) if document.data else path, Options())[0])


def _is_fst(path: str) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as stream:
        return stream.read(len(_FST_SIGNATURE)) == _FST_SIGNATURE


def _with_spans(document: Document) -> Annotations | None:
    try:
        annotations = Annotations(document)
    except InputError:  # Such as a recognizer's JSON. `load` reads that, or names the fault.
        return None
    return annotations if annotations.has_positions else None


def _tagged(tokens: Sequence[str], tags: Sequence[str]) -> Said:
    found = marks.of_tags(tags, [(index, index + 1) for index in range(len(tags))])
    return spoken(tokens, [(mark.start or 0, mark.end or 0, mark.type) for mark in found])


def _from_corpus(corpus: Corpus) -> _Sentences:
    """Of a lattice, the best path is taken."""
    joint = "" if " " in corpus.symbols or corpus.options.get("tokens") == "chars" else " "
    return _from_texts(map(joint.join, symbols_along(corpus.best_paths())))


def _from_texts(texts: Iterable[str]) -> _Sentences:
    return _Sentences([Said(words_of(text)) for text in texts], {})


def listed_values(source: Any) -> Listed:
    """The values in a dict, or in the file `[TYPE=]PATH`, which holds lines or such a dict in JSON."""
    if source is None:
        return {}
    if not isinstance(source, str | os.PathLike):
        return _checked_values(source, "domain_values")
    kind, _, path = os.fspath(source).partition("=")
    if not path or os.path.exists(source):
        kind, path = UNTYPED, os.fspath(source)
    document = Document(path, read_bytes(path), Options())
    if document.text.lstrip().startswith("{") and not kind:
        try:
            return _checked_values(json.loads(document.text), document.name)
        except json.JSONDecodeError as error:
            raise json_error(document.name, error) from None
    listed: Listed = {}
    for number, line in enumerate(document.text.splitlines(), 1):
        if not line.strip():
            continue
        cells = [cell.strip() for cell in line.rstrip().split("\t")]
        cells = [kind, *cells] if kind or len(cells) == 1 else cells
        if len(cells) > 3 or not cells[1]:
            form = "value" if kind else "type<TAB>value"
            raise InputError(
                f"{document.name}, line {number}: expected `{form}`, and perhaps a canonical value."
            )
        listed.setdefault(cells[0], {})[cells[1]] = cells[2] if len(cells) == 3 else None
    if not listed:
        raise InputError(f"{document.name}: holds no values. Write one on each line.")
    return listed


def _checked_values(given: Any, name: str) -> Listed:
    problem = InputError(f'{name}: expected lists of strings by type, such as {{"drink": ["flat white"]}}.')
    if not isinstance(given, Mapping):
        raise problem
    listed = {}
    for kind, values in given.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise problem
        pairs = list(values.items()) if isinstance(values, Mapping) else [(words, None) for words in values]
        if not all(isinstance(words, str) and isinstance(value, str | None) for words, value in pairs):
            raise problem
        listed[str(kind)] = dict(pairs)
    return listed


def stored_domain(domain: Domain | str) -> Any:
    """A domain, or "none", as a JSON value."""
    if isinstance(domain, str):
        return domain
    content, arrays = domain.to_stored()
    return content | {"arrays": {name: [each.dtype.name, each.tolist()] for name, each in arrays.items()}}


def restored_domain(content: Any) -> Domain | str:
    """Undoes `stored_domain`. Whatever the content, it is never taken for a path: a grammar's file would be run."""
    if content == "none":
        return "none"
    try:
        arrays = {name: np.array(values, kind) for name, (kind, values) in dict(content["arrays"]).items()}
    except OverflowError as error:
        raise ValueError(str(error)) from error
    return Domain.from_stored(content, arrays)
