"""JSON of no known dialect: `replies_by_path` applies the option `json_path`, and `unknown_json` suggests one."""

import functools
import json
import operator
import re
import shlex
from collections import Counter
from typing import Any

from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.tables import rows
from rationalkernels.formats.transcripts.dialects import ALWAYS, Dialect
from rationalkernels.formats.transcripts.json_values import Path, is_text_name, strings_in, with_plain_names
from rationalkernels.formats.transcripts.replies import Reply, with_columns
from rationalkernels.support.errors import InputError, first_few

_GIVEN = Dialect("--json-path", fields="", test=ALWAYS, whole="@", is_utterance=True)


def replies_by_path(document: Document, expression: str, values: list[Any]) -> list[Reply]:
    """What the user's expression gives for each value. Objects with a key or a label are items of their own."""
    from rationalkernels.formats.transcripts.expressions import evaluate

    path = f"--json-path {excerpt(expression, 80)}"
    replies = []
    for value in values:
        try:
            result = evaluate(expression, value)
        except ValueError as error:
            raise InputError(f"{document.name}: {path} fails ({error}). {_advice(value)}") from None
        members = result if isinstance(result, list) else [result]
        if result is None or result == []:
            failure = f"{path} finds nothing in it. It is {described(value)}. {_advice(value)}"
            replies.append(Reply(value, failure=failure))
        elif _are_rows(document, members):
            outer = value if isinstance(result, dict) else None
            replies += [_reply(document, member, member, outer) for member in members]
        else:
            replies.append(_reply(document, result, value))
    return replies


def _are_rows(document: Document, members: list[Any]) -> bool:
    if not all(isinstance(member, dict) for member in members):
        return False
    header = list(dict.fromkeys(name for member in members for name in member))
    named = (document.options.asked("key_column"), document.options.asked("label_column"))
    return (
        "key" in header
        or rows.usual_column("label", header) is not None
        or any(name in header for name in named)
    )


def _reply(document: Document, result: Any, *records: Any) -> Reply:
    """It has the key and the label of the first record that has them."""
    reply = Reply(with_plain_names(result), _GIVEN)
    for record in records:
        if isinstance(record, dict):
            reply = with_columns(document, reply, record)
    return reply


def unknown_json(document: Document, value: Any) -> InputError:
    """The refusal of a file that begins with this value."""
    return InputError(
        f"{document.name}: is JSON, but not of a recognizer that is known: it is {described(value)}. {_advice(value)}"
    )


def described(value: Any) -> str:
    """A value in a few words, for a message."""
    if isinstance(value, dict) and value:
        return f"an object with {first_few([name[:40] for name in list(value)], 8)}"
    if isinstance(value, list) and value:
        return f"a list that begins with {described(value[0])}"
    return excerpt(str(value))


def _advice(value: Any) -> str:
    """Names an expression that gives the likeliest texts in a value."""
    sizes: Counter[str] = Counter()
    examples: dict[str, Path] = {}
    for path, text in strings_in(value):
        expression = _expression(path)
        examples.setdefault(expression, path)
        sizes[expression] += 1000 * text.count(" ") + (500 if path and is_text_name(path[-1]) else 1)
    if not sizes:
        return "It holds no text."
    expression = max(sizes, key=sizes.__getitem__)
    lists = [at for at, step in enumerate(examples[expression]) if isinstance(step, int)]
    per_row = next(filter(None, (_per_row(value, examples[expression], at) for at in reversed(lists))), None)
    as_one = f"--json-path {shlex.quote(expression)} reads them as one item"
    if per_row is None:
        return f"Say where its words are: {as_one}."
    advice = f"Say where its words are: --json-path {shlex.quote(per_row)} reads them as one item per row"
    return f"{advice}." if ", label: " in per_row else f"{advice}, and {as_one}."


def _per_row(value: Any, path: Path, at: int) -> str | None:
    """An expression that keeps the keys and labels of rows, if `path[at]` picks a row with one text, at `path`."""
    row = functools.reduce(operator.getitem, path[: at + 1], value)
    inner = path[at + 1 :]
    if inner == (0,) and len(row) == 2 and " " not in str(row[1]):
        return f"{_expression(path[:at])}[*].{{text: [0], label: [1]}}"
    if not inner or any(isinstance(step, int) for step in inner):
        return None
    header = [name for name in row if name != inner[0] and rows.label_text(row[name])]
    columns = {role: rows.usual_column(role, header) for role in ("key", "label")}
    fields = [f"{role}: {_name(header[column])}" for role, column in columns.items() if column is not None]
    return (
        f"{_expression(path[: at + 1])}.{{text: {_expression(inner)}, {', '.join(fields) or 'key: `null`'}}}"
    )


def _expression(path: Path) -> str:
    """The expression for the values at this path, in every member of the lists on the way."""
    steps = ("[]" if isinstance(step, int) else f".{_name(step)}" for step in path)
    return "".join(steps).removeprefix(".") or "@"


def _name(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else json.dumps(name)
