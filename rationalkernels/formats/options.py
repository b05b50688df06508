"""`Options` and `Limits`: the arguments of `read`, checked. Light to import, since `--help` needs it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

from rationalkernels.support.errors import LimitError, RationalKernelsError, require_choice
from rationalkernels.support.source import MAX_BYTES


class Format(NamedTuple):
    module: str
    title: str
    has_lattices: bool = False
    from_recognizer: bool = False
    """Whether silence and fillers are dropped unless the user says otherwise."""


FORMATS = {
    "far": Format("lattices.far", "OpenFst archive", True),
    "fst": Format("lattices.far", "OpenFst binary", True),
    "att": Format("lattices.att", "OpenFst text", True),
    "acceptor": Format("lattices.att", "OpenFst text of an acceptor", True),
    "slf": Format("lattices.slf", "HTK SLF", True, True),
    "kaldi": Format("lattices.kaldi", "Kaldi archive", True, True),
    "scp": Format("lattices.scp", "Kaldi script", True, True),
    "plf": Format("lattices.plf", "PLF", True, True),
    "nbest": Format("recognizers.nbest", "n-best list", True, True),
    "cn": Format("lattices.confusion", "confusion network", True, True),
    "fasta": Format("text.fasta", "FASTA"),
    "csv": Format("text.delimited", "CSV"),
    "tsv": Format("text.delimited", "TSV"),
    "jsonl": Format("text.delimited", "JSON Lines"),
    "conllu": Format("treebanks.sentences", "CoNLL-U"),
    "brackets": Format("treebanks.sentences", "bracketed trees"),
    "text": Format("text.plain", "plain text"),
}
TOKENS = ("words", "chars")
WEIGHTS = ("posterior", "raw", "ignore")


class Limits(NamedTuple):
    states: int = 10_000_000
    """Of one item."""
    arcs: int = 50_000_000
    """Of one item."""
    line: int = 10_000_000
    """Bytes in one line of text."""
    nesting: int = 50
    """Of brackets in JSON, and of FSTs within FSTs."""
    bytes: int = MAX_BYTES
    """Of one file, unpacked."""

    def passed(self, limit: str, place: str, amount: int) -> LimitError:
        unit = {"line": "bytes in one line", "nesting": "levels of nesting"}.get(limit, limit)
        return LimitError(
            f"{place}: has {amount:,} {unit}, and the limit is {getattr(self, limit):,}. "
            f"If the file is sound, raise it with --limit {limit}=N."
        )


def limits_from(changes: Mapping[str, float] | None) -> Limits:
    for name, value in (changes or {}).items():
        require_choice("A limit", name, Limits._fields)
        # States and arcs are numbered with 32 bits within an item.
        most = 2**31 - 2 if name in ("states", "arcs") else 2**62
        if not (isinstance(value, Real) and 1 <= value <= most):
            raise RationalKernelsError(f"The limit {name} cannot be {value!r}. Give 1 to {most:,}.")
    return Limits(**{name: int(value) for name, value in (changes or {}).items()})


@dataclass(frozen=True)
class Options:
    """See `read`. None stands for what the format itself suggests."""

    format: str | None = None
    tokens: str | None = None
    symbols: Mapping[int, str] | None = None
    weights: str = "posterior"
    acoustic_scale: float | None = None
    lm_scale: float | None = None
    scale: float | None = None
    best_path: bool = False
    prune: float | None = None
    fillers: str | None = None
    text_column: str | int | None = None
    key_column: str | int | None = None
    label_column: str | int | None = None
    keep_empty: bool = False
    encoding: str | None = None
    skip_bad: bool = False
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        require_choice("weights", self.weights, WEIGHTS)
        for name, choices in (("format", FORMATS), ("tokens", TOKENS)):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        for name in ("acoustic_scale", "lm_scale", "scale", "prune"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise RationalKernelsError(f"{name} cannot be {value!r}. Give a finite number, 0 or more.")
        try:
            re.compile(self.fillers or "")
        except (re.error, TypeError) as error:
            raise RationalKernelsError(
                f"fillers cannot be {self.fillers!r} ({error}). Give drop, keep or a regular expression."
            ) from None

    def shaping(self) -> dict[str, Any]:
        """What decides how items come out, whatever their file, as JSON values."""
        numbers = ("acoustic_scale", "lm_scale", "scale", "prune")
        others = ("tokens", "weights", "fillers", "text_column", "key_column", "label_column")
        return {
            **{name: getattr(self, name) for name in others if getattr(self, name) is not None},
            **{name: float(getattr(self, name)) for name in numbers if getattr(self, name) is not None},
            **{name: True for name in ("best_path", "keep_empty") if getattr(self, name)},
        }
