"""`Options` and `Limits`: the arguments of `read`, each declared once. No NumPy here, since `--help` imports
it.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

from rationalkernels.support.errors import LimitError, RationalKernelsError, require_choice
from rationalkernels.support.source import MAX_BYTES

TOKENS = ("words", "chars", "mixed", "pieces")
FOLDS = ("case", "punctuation", "accents")
WEIGHTS = ("posterior", "raw", "ignore")
USUAL = {"weights": "posterior", "fold": "none", "domain": "none"}
"""Values that ask for no more than leaving the option out does."""
DOMAIN_OPTIONS = ("domain", "domain_values", "domain_beam", "domain_weight")
ON_WORDS = ("uppercase", "fold", "tokens")
"""The options that wait for a domain, since it writes the words that they change."""


class Limits(NamedTuple):
    """The largest input that is read."""

    states: int = 10_000_000
    """In one item."""
    arcs: int = 50_000_000
    """In one item."""
    line: int = 10_000_000
    """Bytes in one line of text."""
    nesting: int = 50
    """Levels of brackets in JSON, and of FSTs within FSTs."""
    bytes: int = MAX_BYTES
    """In one file, unpacked."""

    def exceeded(self, limit: str, place: str, amount: int) -> LimitError:
        """The error for an `amount` over the limit of this name."""
        unit = {"line": "bytes in one line", "nesting": "levels of nesting"}.get(limit, limit)
        return LimitError(
            f"{place}: has {amount:,} {unit}, and the limit is {getattr(self, limit):,}. "
            f"If the file is not damaged, raise it with --limit {limit}=N."
        )


def limits_from(changes: Mapping[str, float] | None) -> Limits:
    """The default limits, with the user's changes checked and applied."""
    for name, value in (changes or {}).items():
        require_choice("A limit", name, Limits._fields)
        # States and arcs are numbered with 32 bits within an item.
        most = 2**31 - 2 if name in ("states", "arcs") else 2**62
        if not (isinstance(value, Real) and 1 <= value <= most):
            raise RationalKernelsError(f"The limit {name} cannot be {value!r}. Give 1 to {most:,}.")
    return Limits(**{name: int(value) for name, value in (changes or {}).items()})


def ways_to_fold(fold: str | Collection[str] | None) -> tuple[str, ...]:
    """The members of `FOLDS` that a list, or a string such as "case,accents", names. "none" names none."""
    if fold is None:
        return ()
    named = list(fold) if isinstance(fold, list | tuple | set | frozenset) else str(fold).split(",")
    ways = [str(way).strip() for way in named]
    if ways != ["none"]:
        for way in ways:
            require_choice("fold", way, FOLDS)
    return tuple(way for way in FOLDS if way in ways)


def is_domain(value: object) -> bool:
    """Whether this value of the option `domain` asks for one."""
    return value is not None and not (isinstance(value, str) and value == "none")


class Declaration(NamedTuple):
    """What the checks, the command line and stored models know of one reading option."""

    help: str
    kind: type = str
    """`float` stands for a finite number, 0 or more, `int` for 1 or more, and `bool` for a flag."""
    is_signed: bool = False
    """Whether a `float` may be negative."""
    may_be_infinite: bool = False
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    is_kept: bool = True
    """Whether it shapes items whatever their file, so that a corpus and a model keep it."""
    is_general: bool = False
    """Whether it applies to every format. Any other applies only to the formats that list it."""


def _option(help: str, default: object = None, **details: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(help, **details)})


@dataclass(frozen=True)
class Options:
    """The checked arguments of `read`. None leaves the choice to the format.

    A new option is a field here and an argument of `read`. Its flag and its checks follow from the field.
    """

    format: str | None = _option(
        "[default: found from the content]", metavar="FORMAT", is_kept=False, is_general=True
    )
    tokens: str | None = _option(
        "What a symbol is. `mixed` is words, but characters in scripts with no spaces.  "
        "[default: words; chars for FASTA; a CTC model's own tokens; mixed where training needs it]",
        choices=TOKENS,
        is_general=True,
    )
    symbols: Mapping[int, str] | None = _option(
        "The symbol table for bare integers, or a CTC model's vocabulary.", metavar="FILE"
    )
    weights: str | None = _option(
        "Make each item's paths sum to 1, keep the stored weights, or weigh each path 1.  [default: posterior]",
        choices=WEIGHTS,
    )
    acoustic_scale: float | None = _option(
        "Multiplies acoustic scores.  [default: the file's, or 1]", kind=float
    )
    lm_scale: float | None = _option(
        "Multiplies language-model scores.  [default: the file's, or 1]", kind=float
    )
    word_penalty: float | None = _option(
        "The decoder's own: SRILM's -rescore-wtw, HTK's wdpenalty or Kaldi's --word-ins-penalty.",
        kind=float,
        is_signed=True,
    )
    scale: float | None = _option(
        "Multiplies whole costs, in any format; below 1 flattens posteriors.", kind=float
    )
    domain: Any = _option(  # noqa: RUF009 (the default is None)
        "Compose each item with a language model of what people say here: sentences, with or without spans, "
        "an ARPA model or a grammar. Letters and pieces become its words.",
        metavar="FILE|none",
        is_general=True,
    )
    domain_values: Any = _option(  # noqa: RUF009
        "Add values to the domain, such as a menu: `type<TAB>value` lines, or as TYPE=FILE one value per line.",
        metavar="[TYPE=]FILE",
        is_kept=False,
        is_general=True,
    )
    domain_beam: float | None = _option(
        "The beam of the domain's search; inf prunes nothing.  [default: 15 for letters, 12 for words]",
        kind=float,
        may_be_infinite=True,
        metavar="BEAM",
        is_general=True,
    )
    domain_weight: float | None = _option(
        "The power of the domain's probabilities.  [default: 1.3 for letters, 0.7 for words]",
        kind=float,
        metavar="W",
        is_general=True,
    )
    best_path: bool | None = _option("Keep only each item's cheapest path.", kind=bool)
    prune: float | None = _option(
        "Drop paths that cost this much more than the best.", kind=float, metavar="BEAM"
    )
    fillers: str | None = _option(
        "What to do with <s>, <sil>, [noise] and word(2), or which words to drop.  "
        "[default: drop in recognizers' formats]",
        metavar="drop|keep|REGEX",
        is_general=True,
    )
    uppercase: bool | None = _option(
        "Read letters as capitals.  [default: for FASTA]", kind=bool, is_general=True
    )
    fold: str | Collection[str] | None = _option(
        f"Ignore any of {', '.join(FOLDS)}: a list with commas, or none.", metavar="WAYS", is_general=True
    )
    blank: str | int | None = _option(
        "CTC's blank: a token, or a column from 0.  [default: found by its name]", metavar="TOKEN"
    )
    token_floor: float | None = _option(
        "Drop the tokens of a CTC frame that are less likely than this.  [default: 0.001]",
        kind=float,
        metavar="P",
    )
    times: bool | None = _option(
        "Place hits, windows and spans in seconds, where the file has times.  [default: on]",
        kind=bool,
        is_kept=False,
        is_general=True,
    )
    frame_rate: float | None = _option(
        "The frames per second of CTC output, which give it times.", kind=float, metavar="N", is_kept=False
    )
    beam_size: int | None = _option(
        "The number of lines per item in NeMo's beams.", kind=int, metavar="N", is_kept=False
    )
    text_column: str | int | None = _option(
        "The column of texts: a name, or a number from 1.", metavar="COLUMN"
    )
    key_column: str | int | None = _option("The column of keys.", metavar="COLUMN")
    label_column: str | int | None = _option(
        "The column of labels, or the field of a FASTA header.", metavar="COLUMN"
    )
    segments: bool = _option(
        "Make an item of each segment of a recognizer's JSON, or each line of OCR.", default=False, kind=bool
    )
    json_path: str | None = _option(
        "Where the words are in JSON of an unknown kind, such as 'results[].text'.", metavar="JMESPATH"
    )
    documents: bool = _option(
        "Make one item of each file of text. Its folder is its class.",
        default=False,
        kind=bool,
        is_general=True,
    )
    keep_empty: bool = _option("Take an empty line of plain text as an item.", default=False, kind=bool)
    encoding: str | None = _option(
        "The encoding of text that is not UTF-8, UTF-16 or Windows-1252.",
        metavar="NAME",
        is_kept=False,
        is_general=True,
    )
    skip_bad: bool = _option(
        "Go on past a broken item, and list its key.",
        default=False,
        kind=bool,
        is_kept=False,
        is_general=True,
    )
    limits: Limits = _option(  # noqa: RUF009 (a named tuple cannot change)
        f"Change a limit on the input: {', '.join(Limits._fields)}.",
        default=Limits(),
        metavar="NAME=N",
        is_kept=False,
        is_general=True,
    )
    inherited: frozenset[str] = frozenset()
    """The options that were not given for these files, such as a model's. They draw no warning."""

    def __post_init__(self) -> None:
        if self.fold is not None:
            object.__setattr__(self, "fold", ",".join(ways_to_fold(self.fold)) or "none")
        for name, declared in DECLARATIONS.items():
            value = getattr(self, name)
            if value is getattr(Options, name) or (declared.may_be_infinite and value == math.inf):
                continue
            if declared.choices:
                require_choice(name, value, declared.choices)
            is_finite = isinstance(value, Real) and math.isfinite(value)
            if declared.kind is float and not (is_finite and (declared.is_signed or float(value) >= 0)):
                least = "" if declared.is_signed else ", 0 or more"
                raise RationalKernelsError(f"{name} cannot be {value!r}. Give a finite number{least}.")
            if declared.kind is int and not (isinstance(value, Integral) and int(value) >= 1):
                raise RationalKernelsError(f"{name} cannot be {value!r}. Give a whole number, 1 or more.")
        if self.frame_rate == 0:
            raise RationalKernelsError("frame_rate cannot be 0. Give the frames per second, such as 50.")
        if isinstance(self.blank, Integral):  # JSON does not take NumPy's integers.
            object.__setattr__(self, "blank", int(self.blank))
        try:
            re.compile(self.fillers or "")
        except (re.error, TypeError) as error:
            raise RationalKernelsError(
                f"fillers cannot be {self.fillers!r} ({error}). Give drop, keep or a regular expression."
            ) from None

    def asked(self, name: str) -> Any:
        """The value of an option if it was given for these files and is not the default, and otherwise None."""
        value = getattr(self, name)
        is_usual = value == getattr(Options, name) or value is False or value == USUAL.get(name)
        return None if name in self.inherited or is_usual else value

    def for_readers(self) -> "Options":
        """The options under which items leave their source. A domain wants them in the recognizer's own symbols."""
        return replace(self, **dict.fromkeys(ON_WORDS)) if is_domain(self.domain) else self  # type: ignore[arg-type]

    def shaping(self) -> dict[str, Any]:
        """The options that are set and that a corpus keeps. All but a domain are JSON values."""
        kept = {}
        for name, declared in DECLARATIONS.items():
            value = getattr(self, name)
            if declared.is_kept and value is not None and value is not getattr(Options, name):
                kept[name] = value if declared.kind is str else declared.kind(value)
        return kept

    def score_scales(self) -> tuple[float, float]:
        """The factors of the language-model score and the acoustic score, for files that state none."""
        lm_scale = 1.0 if self.lm_scale is None else float(self.lm_scale)
        acoustic_scale = 1.0 if self.acoustic_scale is None else float(self.acoustic_scale)
        return lm_scale, acoustic_scale


DECLARATIONS: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(Options) if each.metadata
}
