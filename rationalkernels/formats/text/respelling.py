"""Keys and labels that are one, though pasting or a spreadsheet has changed how they are written: `respellings`."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

# Text that was pasted from a page. The joiners U+200C and U+200D are a part of some words, but not at an end.
_INVISIBLE = re.compile(
    "[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]|^[\u200c\u200d]+|[\u200c\u200d]+$"
)
NUMBER = re.compile(r"[-+]?[0-9]{1,40}(\.[0-9]{0,40}|,0{1,2})?([eE]\+[0-9]{1,3})?")


def without_invisible(text: str) -> str:
    """The text without soft hyphens, zero-width spaces and marks of direction."""
    return text if text.isascii() else _INVISIBLE.sub("", text).strip()


def loosely(label: str) -> str:
    """What is left if case, spacing, a full stop and a .0 are ignored."""
    letters = (char for char in unicodedata.normalize("NFKC", label) if unicodedata.category(char) != "Cf")
    return re.sub(r"\.+$|(?<=\d)\.0+$", "", " ".join("".join(letters).casefold().split()))


def spreadsheet_value(text: str) -> Decimal | str:
    """What a spreadsheet keeps of a key or a label."""
    text = without_invisible(text).removeprefix("'")
    if NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    return text.upper() if text.upper() in ("TRUE", "FALSE") else text


def respellings(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each name that is not known, the one known name with the same `spreadsheet_value`, if there is just one."""
    if not (unknown := [name for name in names if name not in known]):
        return {}
    by_value: dict[Decimal | str, list[str]] = {}
    for name in known:
        by_value.setdefault(spreadsheet_value(name), []).append(name)
    matches = ((name, by_value.get(spreadsheet_value(name), [])) for name in unknown)
    return {name: same[0] for name, same in matches if len(same) == 1}
