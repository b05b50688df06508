"""The vocabularies of neural models, as symbol tables: `json_vocabulary` and `listed_vocabulary`."""

import json
import os
import re
import unicodedata
from typing import Any

from rationalkernels.formats.document import json_error
from rationalkernels.formats.sniffing import REAL
from rationalkernels.support.errors import InputError, first_few
from rationalkernels.support.source import read_bytes
from rationalkernels.support.text import decode

_SCORED_PIECE = re.compile(rf"(.+)\t({REAL})")
_FIELDS = ("model", "vocab", "vocabulary", "labels", "tokens")
"""The fields under which tokenizer.json, pyctcdecode's alphabet.json and others keep their tokens."""


def starts_as_vocabulary(text: str) -> bool:
    """Whether the text begins as a JSON object, or as a JSON list of strings."""
    return bool(re.match(r'\s*(\{\s*"(?:[^"\\\n]|\\.)*+"\s*:|\[\s*\[?\s*"(?:[^"\\\n]|\\.)*+"\s*[,\]])', text))


def json_vocabulary(text: str, path: str) -> dict[int, str]:
    """The tokens of a vocab.json, a tokenizer.json or a JSON list.

    As in Hugging Face's tokenizers, a vocab.json is completed by the added_tokens.json beside it.
    """
    value = _parsed(text, path)
    added = value.get("added_tokens") if isinstance(value, dict) else None
    while isinstance(value, dict) and not _is_flat(value):
        field = next((name for name in _FIELDS if isinstance(value.get(name), dict | list)), None)
        if field is None and len(value) > 1:
            raise InputError(
                f"{path}: has the fields {first_few(list(value))}, and not one vocabulary. If it has one for "
                "each language, save the one that the model used in a file of its own."
            )
        value = value[field or next(iter(value))]
    table = table_of(value, path)
    if isinstance(added, list) and all(isinstance(token, dict) for token in added):
        table |= (
            table_of({str(token.get("content")): token.get("id") for token in added}, path) if added else {}
        )
    beside = os.path.join(os.path.dirname(path), "added_tokens.json")
    if os.path.basename(path) == "vocab.json" and os.path.isfile(beside):
        extra = _parsed(decode(read_bytes(beside), beside), beside)
        table = (table_of(extra, beside) if extra else {}) | table
    return table


def _parsed(text: str, path: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise json_error(path, error) from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: holds a number too long, or brackets too deep, to be read.") from None


def _is_flat(value: dict[str, Any]) -> bool:
    return not any(isinstance(each, dict | list) for each in value.values())


def table_of(value: Any, path: str) -> dict[int, str]:
    """A list of tokens or of `[token, score]`, or an object in either direction, as the name of each number."""
    pairs: list[tuple[Any, Any]] = []
    if isinstance(value, list):
        pairs = list(enumerate(each[0] if isinstance(each, list) and each else each for each in value))
    elif isinstance(value, dict) and all(isinstance(each, str) for each in value.values()):
        pairs = [
            (int(key) if re.fullmatch(r"[0-9]{1,18}", key) else None, name) for key, name in value.items()
        ]
    elif isinstance(value, dict):
        pairs = [(number, name) for name, number in value.items()]
    if not pairs or not all(
        type(number) is int and number >= 0 and type(name) is str for number, name in pairs
    ):
        raise InputError(
            f'{path}: is not a vocabulary. Give a list of tokens, or an object such as {{"<pad>": 0, "a": 1}}.'
        )
    table: dict[int, str] = {}
    for number, name in pairs:
        token = unicodedata.normalize("NFC", name.encode(errors="replace").decode())
        if table.setdefault(number, token) != token:
            raise InputError(f"{path}: the number {number} is given to both {table[number]!r} and {token!r}.")
    return table


def listed_vocabulary(text: str) -> dict[int, str] | None:
    """The tokens of a file with one per line, or of SentencePiece's `piece<TAB>score`. None if it is neither."""
    lines = text.rstrip("\n").split("\n")
    filled = [line.strip(" ") for line in lines if line.strip()]
    scored = [_SCORED_PIECE.fullmatch(line) for line in filled]
    # Scores are 0 or less, and numbers in a symbol table are 0 or more.
    if all(scored) and any(piece and piece[2].startswith("-") for piece in scored):
        return dict(enumerate(piece[1] for piece in scored if piece))
    # DeepSpeech's alphabet.txt has comments, and escapes the token #.
    lines = ["#" if line == "\\#" else line for line in lines if not re.match(r"# +\S", line)]
    tokens = [line if line == " " else line.strip() for line in lines]
    while tokens and not tokens[-1].strip() and (not tokens[-1] or " " in tokens[:-1]):
        tokens.pop()
    numbered = sum(bool(re.search(r'.[\s,;|]"?[0-9]+"?[,;|]*$', token)) for token in tokens)
    if len(tokens) < 2 or 2 * numbered >= len(filled) or any(len(token.split()) > 1 for token in tokens):
        return None
    return dict(enumerate(tokens))
