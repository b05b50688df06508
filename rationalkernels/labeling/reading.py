"""`read`: the structures of a CoNLL, CoNLL-U or bracketed file, whose format is found from its content."""

import logging
from collections.abc import Sequence
from typing import Any

from rationalkernels.formats.treebanks import brackets, conll, conllu
from rationalkernels.formats.treebanks.structure import LabeledFile, Structure
from rationalkernels.labeling.nodes import STRUCTURES
from rationalkernels.support.errors import InputError, require_choice
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import name_of, read_bytes
from rationalkernels.support.text import decode

log = logging.getLogger("rationalkernels")
FORMATS = ("conll", "conllu", "brackets")


def read(
    path: PathLike,
    *,
    format: str | None = None,
    encoding: str | None = None,
    structure: str = "tree",
    word: int | str | None = None,
    label: int | str | None = None,
    features: Sequence[int | str] = (),
    labeled: bool = True,
    break_cycles: bool = False,
) -> list[Structure]:
    """Reads a file, gzipped or not, or standard input for `-`.

    Args:
        format: "conll", "conllu" or "brackets", where the content misleads.
        structure: Which links of CoNLL-U to read: HEAD for "tree", DEPS for "dag", none otherwise.
        word, label: A column, counted from 1, or from −1 at the end; in CoNLL-U also a column's name or
            a key of MISC. The defaults are the first and last column, and in CoNLL-U FORM and UPOS.
        features: More columns to describe each token by.
        labeled: False to read no labels.
        break_cycles: Whether to drop the edges that close a cycle in DEPS. Their number is logged.
    """
    options = {"word": word, "label": label, "features": features, "break_cycles": break_cycles}
    return read_file(path, format, encoding, structure=structure, labeled=labeled, **options)[1].structures


def read_file(
    path: PathLike,
    format: str | None,
    encoding: str | None,
    *,
    structure: str,
    labeled: bool,
    word: Any = None,
    label: Any = None,
    features: Any = (),
    break_cycles: Any = False,
) -> tuple[str, LabeledFile]:
    """The format and the file."""
    require_choice("structure", structure, STRUCTURES)
    name = name_of(path)
    text = decode(read_bytes(path), name, encoding)
    if format is None:
        format = "conllu" if conllu.recognizes(text) else "brackets" if brackets.recognizes(text) else "conll"
    require_choice("format", format, FORMATS)
    log.debug("%s: read as %s", name, format)
    features = [features] if isinstance(features, str | int) else list(features)
    named = [field for field in (word, label if labeled else None, *features) if field is not None]
    if format == "brackets":
        if named:
            raise InputError(f"{name}: holds bracketed trees, which have no column {named[0]}. Name none.")
        return format, brackets.parse(text, name, labeled=labeled)
    if format == "conllu":
        return format, conllu.parse(
            text,
            name,
            word="FORM" if word is None else word,
            label=("UPOS" if label is None else label) if labeled else None,
            features=features,
            links=structure if structure in ("tree", "dag") else None,
            break_cycles=break_cycles,
        )
    return format, conll.parse(
        text,
        name,
        word_column=word,
        label_column=(-1 if label is None else label) if labeled else None,
        feature_columns=features,
    )
