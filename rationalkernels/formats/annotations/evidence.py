"""The quick tests by which files of annotations are recognized. Every file meets them, so they import no reader."""

import contextlib
import os
import re

from rationalkernels.formats.document import Document
from rationalkernels.formats.sniffing import HEAD_BYTES

_JSON = re.compile(rb'[\s\[]*[{"]')
_FIELD = re.compile(
    rb'"(?:labels?|class|category|intents?|target|tags?|topic|sentiment|cats|accept|answer|spans|ents|entities|slots'
    rb'|entity|annotations|completions|predictions|annot_utt|sentence_annotation|ner|row_idx|data|o)"'
)
_RASA = rb"\nnlu: *(?:#.*)?\n(?:\s*#.*\n)*+\s*- "
_SNIPS = rb"\ntype: *(?:intent|entity)\b"


def may_be_json(document: Document) -> bool:
    """Whether the file is JSON that names a label or spans early on, or whose texts the user has named."""
    options = document.options
    if options.json_path is not None or not _JSON.match(document.utf8):
        return False
    head = document.utf8[:HEAD_BYTES].lower()
    return options.text_column is not None or b'_tags"' in head or bool(_FIELD.search(head))


def is_yaml(document: Document) -> bool:
    """Whether the file is Rasa's or Snips's YAML."""
    head = b"\n" + (document.utf8 if document.ending in (".yml", ".yaml") else document.utf8[:HEAD_BYTES])
    if b"\nnlu:" in head:
        return bool(re.search(_RASA, head))
    return b"\nname:" in head and bool(re.search(_SNIPS, head))


def folders_of_examples(path: str) -> list[str]:
    """The folders within this one that have a seq.in."""
    with contextlib.suppress(OSError), os.scandir(path) as entries:
        return [each.path for each in entries if each.is_dir() and _has_sequences(each.path)]
    return []


def _has_sequences(path: str) -> bool:
    return os.path.isfile(os.path.join(path, "seq.in"))


def is_folder(path: str) -> bool:
    """Whether this folder has a seq.in, or holds folders that do. Its files are then no texts to be read one by one."""
    return _has_sequences(path) or bool(folders_of_examples(path))
