"""`Format`: all that the package knows of one file format. `refused` makes one that is only recognized.

A format's module lists its formats as `FORMATS`, and `registry` names the module.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from rationalkernels.formats.cuts import Cuts
from rationalkernels.formats.document import Document
from rationalkernels.support.errors import InputError

if TYPE_CHECKING:
    from rationalkernels.automata.corpus import Corpus


def _never(_: object) -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Format:
    """A file format. Only `name`, `title` and `read` are required."""

    name: str
    """As `--format` takes it."""
    title: str
    """As `rk info` and messages show it."""
    read: Callable[[Document], "Corpus"]
    """Returns the file's items, with their weights as stored."""

    # The four kinds of evidence, strongest first. See `detection`.
    signature: Callable[[Document], bool] = _never
    """Whether the bytes prove the format. It sees binary files too, so it looks at `document.data` alone."""
    content: Callable[[Document], bool] = _never
    """Whether the text has this format's syntax."""
    endings: tuple[str, ...] = ()
    """File endings, in lower case, that decide when no format knows the content."""
    guess: Callable[[Document], bool] = _never
    """Whether text that nothing else has claimed can be read in this format."""
    folder: Callable[[str], bool] = _never
    """Whether the folder at this path is one input. `read` then gets a document with a path and no data."""

    options: tuple[str, ...] = ()
    """The reading options that `read` uses, beside those that apply to every format."""
    tokens: str = "words"
    """What a symbol is, unless the user says otherwise."""
    has_lattices: bool = False
    """If so, items are reweighted as `weights` says, and their words are spelled out for `tokens="chars"`."""
    drops_fillers: bool = False
    """Whether silence and fillers are dropped, unless the user says otherwise."""
    is_uppercase: bool = False
    """Whether letters are read as capitals, unless the user says otherwise."""
    file_names_as_keys: bool = False
    """Whether files of one item each are keyed by their names, if the keys inside them repeat."""
    read_together: Callable[[Sequence[Document]], "Corpus | None"] | None = None
    """Reads many small files at once. It returns None to have them read one by one."""
    cuts: Callable[[Document], Cuts | None] = lambda _: None
    """Where the file that begins as this document may be cut, to be read in batches."""


def refused(*, name: str, title: str, cure: str, **evidence: Any) -> Format:
    """A kind of file that is recognized by `evidence`, and refused with its title and the cure."""

    def refuse(document: Document) -> NoReturn:
        raise InputError(f"{document.name}: is {title}. {cure}")

    return Format(name=name, title=title, read=refuse, **evidence)
