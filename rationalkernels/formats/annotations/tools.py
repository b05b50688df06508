"""`TOOLS`: the shapes in which annotation tools write an example, and how each becomes plain fields.

Plain fields are a table's row: a text, perhaps a key and a label, and spans in a list or as tags. doccano,
Prodigy, Rasa's JSON and Hugging Face write those as they are.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from rationalkernels.formats.annotations import marks
from rationalkernels.formats.annotations.offsets import CODE_POINTS, UTF16
from rationalkernels.formats.tables import rows

Fields = dict[str, Any]

_BRACKETED = re.compile(r"\[\s*+((?:\s*+[^\[\]:\s])+)\s*+:\s*+((?:\s*+[^\[\]\s])*)\s*+\]")
ANSWERS = ("accept", "reject", "ignore")
"""Prodigy's verdicts, in the field `answer`."""
MORE_LABELS = ("accept", "cats")
"""Prodigy's choices and spaCy's categories, which are labels only in JSON."""
UNFINISHED = "_unfinished"
"""A field that is true of an example that nobody has annotated yet."""


def _as_it_is(fields: Fields, _: str) -> list[Fields]:
    return [fields]


class Tool(NamedTuple):
    """One shape of example."""

    title: str
    fits: Callable[[Fields], object]
    flatten: Callable[[Fields, str], list[Fields]] = _as_it_is
    """Gives the plain fields of the examples in a value. It also gets the name of the list that holds the value."""
    unit: int = CODE_POINTS
    """What offsets count, where the file leaves that open."""


def _begins_with(value: Any, *names: str) -> bool:
    """Whether this is a list whose first member is an object with these fields."""
    return (
        isinstance(value, list)
        and bool(value)
        and isinstance(value[0], dict)
        and value[0].keys() >= set(names)
    )


def _is_label_studio(task: Fields) -> bool:
    return isinstance(task.get("data"), dict) and not task.keys().isdisjoint(
        ("annotations", "completions", "predictions")
    )


def _label_studio(task: Fields, _: str) -> list[Fields]:
    """Of several annotations, takes the ground truth or else the first. Predictions count only in an import."""
    given = next(task[name] for name in ("annotations", "completions", "predictions") if name in task)
    finished = [each for each in given if not (each.get("was_cancelled") or each.get("skipped"))]
    finished.sort(key=lambda each: not each.get("ground_truth"))
    results = [each for each in finished[0]["result"] if "value" in each] if finished else []
    fields = {"id": task["id"]} if "id" in task else {}
    fields |= task["data"]
    if rows.usual_column("text", list(fields)) is None:
        fields["text"] = max(
            (each for each in fields.values() if isinstance(each, str)), key=len, default=None
        )
    choices = {each["from_name"]: each["value"]["choices"] for each in results if "choices" in each["value"]}
    if choices:
        fields |= {"label": next(iter(choices.values())), **choices}
    spans = [each["value"] for each in results if "labels" in each["value"]]
    return [{**fields, "spans": spans, UNFINISHED: not finished}]


def _is_snips(utterance: Fields) -> bool:
    """`data` is also a usual name for a list of rows, but those have labels."""
    if not _begins_with(utterance.get("data"), "text") or "text" in utterance:
        return False
    return rows.usual_column("label", list(utterance["data"][0])) is None


def _snips(utterance: Fields, intent: str) -> list[Fields]:
    pieces: list[marks.Labeled] = []
    for piece in utterance["data"]:
        slot = rows.scalar(piece.get("slot_name") or piece.get("entity"))
        pieces.append((piece["text"], [(slot, None)] if slot else []))
    return [{"intent": intent, **utterance, **marks.of_pieces(pieces)}]


def _bracketed(markup: str, key: str) -> Callable[[Fields, str], list[Fields]]:
    """For `wake me at [time : six]` in the field `markup`."""

    def flatten(fields: Fields, _: str) -> list[Fields]:
        parsed = marks.of_inline(fields[markup], _BRACKETED, lambda match: (match[2], [(match[1], None)]))
        plain = fields.get("utt") or fields.get("sentence") or parsed["text"]
        others = {name: value for name, value in fields.items() if name != "utt"}  # A usual name of keys.
        return [{**others, **({"id": fields[key]} if key in fields else {}), **_respaced(parsed, plain)}]

    return flatten


def _respaced(parsed: Fields, plain: str) -> Fields:
    """The spans within the plain text, if only spaces set it apart: in Chinese, the markup adds some."""
    text = parsed["text"]
    if text == plain or "".join(text.split()) != "".join(plain.split()):
        return parsed
    places = [at for at, char in enumerate(plain) if not char.isspace()]
    spans = []
    for mark in parsed["spans"]:
        first, last = (len("".join(text[:edge].split())) for edge in mark[:2])
        spans.append(mark._replace(start=places[first], end=places[last - 1] + 1))
    return {"text": plain, "spans": spans}


def _spacy_corpus(document: Fields, _: str) -> list[Fields]:
    """spaCy 2's training file. A sentence is an example."""
    return [
        {
            "tokens": [token["orth"] for token in sentence["tokens"]],
            "ner": ["O" if token.get("ner", "-") == "-" else token["ner"] for token in sentence["tokens"]],
            "cats": {each["label"]: each["value"] for each in paragraph.get("cats", ())},
        }
        for paragraph in document["paragraphs"]
        for sentence in paragraph["sentences"]
    ]


def _is_doccano(fields: Fields) -> bool:
    lists = (fields.get("label"), fields.get("labels"))
    return _begins_with(fields.get("entities"), "start_offset") or any(
        marks.holds_spans("", each) for each in lists
    )


# The first that fits is taken.
TOOLS = [
    Tool("Label Studio", _is_label_studio, _label_studio, UTF16),
    Tool("Label Studio", lambda fields: "annotation_id" in fields, unit=UTF16),
    Tool("Snips", _is_snips, _snips),
    Tool("MASSIVE", lambda fields: "annot_utt" in fields, _bracketed("annot_utt", "id")),
    Tool(
        "SLURP", lambda fields: "sentence_annotation" in fields, _bracketed("sentence_annotation", "slurp_id")
    ),
    Tool("spaCy", lambda fields: _begins_with(fields.get("paragraphs"), "sentences"), _spacy_corpus),
    Tool("Hugging Face", lambda fields: "row_idx" in fields, lambda fields, _: [{**fields["row"]}]),
    Tool("Prodigy", lambda fields: "_input_hash" in fields),
    Tool("doccano", _is_doccano, unit=UTF16),
]
PLAIN = Tool("", lambda _: True)


def tool_of(fields: Fields) -> Tool:
    """The first of `TOOLS` that fits, or else `PLAIN`."""
    return next((tool for tool in TOOLS if tool.fits(fields)), PLAIN)
