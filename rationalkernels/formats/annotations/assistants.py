"""`from_yaml`: the examples and synonyms in the YAML of Rasa and of Snips.

It reads YAML's nodes and builds no objects. Nodes know their lines, and an intent called `yes` stays a word.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from rationalkernels.formats.annotations import marks
from rationalkernels.formats.annotations.example import loosely
from rationalkernels.formats.annotations.tools import Fields
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.tables.rows import scalar
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.packages import require_package

# What follows the brackets never runs into the next such opening, or a line of unclosed ones would take quadratic time.
_RASA_SPAN = re.compile(
    r"\[(?P<words>[^\[\]]+)\]"
    r"(?:\((?P<type>(?:(?!\]\()[^:)])+)(?::(?P<value>(?:(?!\]\()[^)])+))?\)"
    r"|(?P<json>\{(?:(?!\]\{)[^}])+\}|\[\s*\{(?:(?!\]\[).)*?\}\s*\]))"
)
_SNIPS_SPAN = re.compile(
    r"\[(?P<slot>[^\[\]:]+)(?::(?P<entity>[^\[\]]+))?\](?:\((?P<words>(?:(?!\]\()[^)])*)\))?"
)
ANY_TYPE = ""
"""Rasa's synonyms hold for spans of every type."""

Lines = list[tuple[int, Fields]]


def from_yaml(document: Document) -> tuple[Lines, dict[str, dict[str, str]]]:
    """The plain fields of each example after the number of its line, and the synonyms by type."""
    tops = [_fields(node) for node in _documents(document)]
    blocks = [_fields(node) for top in tops for node in _members(top.get("nlu"))]
    return _rasa(document, blocks) if blocks else _snips(document, tops)


def _documents(document: Document) -> list[Any]:
    require_package("yaml", f"{document.name}: YAML files need PyYAML")
    import yaml

    try:
        return list(yaml.compose_all(document.text, yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{document.name}, line {line}: is not YAML ({error.problem}). Correct it there."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{document.name}: is not YAML ({str(error).splitlines()[0]}). Is it damaged?"
        ) from None


def _fields(node: Any) -> dict[str, Any]:
    return {_text(name): value for name, value in node.value} if node.id == "mapping" else {}


def _members(node: Any) -> list[Any]:
    return node.value if node and node.id == "sequence" else []


def _text(node: Any) -> str:
    return node.value.strip() if node and node.id == "scalar" else ""


def _examples(document: Document, node: Any) -> Iterator[tuple[int, str]]:
    """The line and the text of each example: in a block of `- text` lines, or in a list."""
    for member in _members(node):
        yield member.start_mark.line + 1, _text(_fields(member).get("text", member))
    if not _text(node):
        return
    for number, line in enumerate(node.value.split("\n"), node.start_mark.line + 1 + (node.style == "|")):
        line = line.strip()
        if line.startswith("-") and node.style != ">":
            yield number, line[1:].strip()
        elif line and not line.startswith("#"):
            problem = (
                f"{excerpt(line)} is no example. Write `examples: |`, and begin each line below it with `- `."
            )
            document.reject_item(f"line {number}", f"{document.name}, line {number}: {problem}")


def _parsed(
    document: Document,
    intent: Any,
    examples: Any,
    pattern: re.Pattern[str],
    parse: Callable[[re.Match[str]], marks.Labeled],
) -> Iterator[tuple[int, Fields]]:
    for number, markup in _examples(document, examples):
        try:
            yield number, {"intent": _text(intent), **marks.of_inline(markup, pattern, parse)}
        except ValueError as error:
            document.reject_item(f"line {number}", f"{document.name}, line {number}: {error}")


def _rasa(document: Document, blocks: list[dict[str, Any]]) -> tuple[Lines, dict[str, dict[str, str]]]:
    lines: Lines = []
    synonyms: dict[str, str] = {}
    for block in blocks:
        if value := _text(block.get("synonym")):
            synonyms |= {loosely(words): value for _, words in _examples(document, block.get("examples"))}
        if "intent" in block:
            lines += _parsed(document, block["intent"], block.get("examples"), _RASA_SPAN, _rasa_span)
    if re.search(r'"(role|group)"\s*:', document.text):
        warn(f"{document.name}: the roles and groups of entities are not read. A span's type is its entity.")
    return lines, {ANY_TYPE: synonyms}


def _rasa_span(match: re.Match[str]) -> marks.Labeled:
    if not match["json"]:
        return match["words"], [(match["type"].strip(), scalar(match["value"]))]
    try:
        given = json.loads(match["json"])
        entities = given if isinstance(given, list) else [given]
        return match["words"], [(each["entity"].strip(), scalar(each.get("value"))) for each in entities]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError(
            f'{excerpt(match[0], 80)} is no span. Write it as [words]{{"entity": "type"}}.'
        ) from None


def _snips(document: Document, tops: list[dict[str, Any]]) -> tuple[Lines, dict[str, dict[str, str]]]:
    """Each document of the file is an intent or an entity. A slot with no words takes its entity's values in turn."""
    entities = {_text(top.get("name")): _snips_values(top) for top in tops if "values" in top}
    declared = [_fields(slot) for top in tops for slot in _members(top.get("slots"))]
    synonyms = {_text(slot.get("name")): entities.get(_text(slot.get("entity")), {}) for slot in declared}
    turns = itertools.count()

    def parse(match: re.Match[str]) -> marks.Labeled:
        values = synonyms.setdefault(match["slot"], entities.get(match["entity"] or match["slot"], {}))
        if not (match["words"] or values):
            raise ValueError(
                f"the slot {match[0]} has no words, and its entity no values. Write {match[0]}(words)."
            )
        return match["words"] or list(values)[next(turns) % len(values)], [(match["slot"], None)]

    intents = (_parsed(document, top.get("name"), top.get("utterances"), _SNIPS_SPAN, parse) for top in tops)
    return list(itertools.chain.from_iterable(intents)), synonyms


def _snips_values(entity: dict[str, Any]) -> dict[str, str]:
    """The canonical value of each spelling. In a list of synonyms, it is the first."""
    uses_synonyms = _text(entity.get("use_synonyms")).lower() not in ("false", "no")
    groups = [list(map(_text, _members(node) or [node])) for node in _members(entity["values"])]
    return {loosely(words): group[0] if uses_synonyms else words for group in groups for words in group}
