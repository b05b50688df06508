"""The exceptions and the warning that users see, and helpers that word their messages.

Every error is a `RationalKernelsError`, and `warn` issues a `RationalKernelsWarning`. A message names the file,
the place, the cause and the cure.
"""

import difflib
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar


class RationalKernelsError(ValueError):
    """An error that the user can put right, such as a damaged file or a wrong argument.

    It is a `ValueError`, and the base class of the package's own errors. The command `rk` prints the message
    alone, with no traceback.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> try:
    ...     rk.corpus(["lost card"]).reweighted("posterio")
    ... except rk.RationalKernelsError as error:
    ...     print(error)
    weights cannot be 'posterio'. Did you mean 'posterior'?
    """


class InputError(RationalKernelsError):
    """A file or an item cannot be read, or does not fit the others."""


class GrammarError(RationalKernelsError):
    """A grammar, a pattern, a KERNEL expression or one of their parameters is wrong."""


class DivergenceError(RationalKernelsError):
    """A sum over infinitely many paths has no finite value."""


class LimitError(RationalKernelsError):
    """The work would exceed a stated limit, or the available memory or disk space."""


class RationalKernelsWarning(UserWarning):
    """A warning that a result was computed as asked, but is probably not what was meant.

    It is a `UserWarning`, so the `warnings` module can silence it or turn it into an error. The command `rk`
    prints each message once.

    Examples
    --------
    >>> import warnings
    >>> import rationalkernels as rk
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rk.RationalKernelsWarning)  # Stop at any doubtful result.
    ...     rk.ngram(n=2)(["lost card"]).tolist()
    [[1.0]]
    """


_held: ContextVar[dict[tuple[str, int], list[str]] | None] = ContextVar("held", default=None)


def warn(message: str) -> None:
    """Issue a `RationalKernelsWarning`, attributed to the caller of the function that calls `warn`."""
    if (held := _held.get()) is None:
        warnings.warn(message, RationalKernelsWarning, stacklevel=3)
    else:
        caller = sys._getframe(1)  # noqa: SLF001 (it is documented)
        held.setdefault((caller.f_code.co_filename, caller.f_lineno), []).append(message)


@contextmanager
def held_warnings() -> Iterator[dict[tuple[str, int], list[str]]]:
    """Within the block, this thread's warnings are not issued, but gathered under the line that gave them."""
    held: dict[tuple[str, int], list[str]] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def one_warning_of_each_kind() -> Iterator[None]:
    """Hold back warnings until the block ends. Of those that one line issued, issue the first and count the rest."""
    try:
        with held_warnings() as held:
            yield
    finally:
        for first, *others in held.values():
            more = f" There {'is' if len(others) == 1 else 'are'} {len(others):,} more like this."
            warn(first + more if others else first)


def first_few(names: Sequence[object], shown: int = 5) -> str:
    """Quote the first names and count the rest, as in `'a', 'b' and 7 more`."""
    quoted = ", ".join(repr(str(name)) for name in names[:shown])
    return quoted if len(names) <= shown else f"{quoted} and {len(names) - shown:,} more"


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to a misspelt one, or else lists them all."""
    choices = sorted(known)
    if nearest := difflib.get_close_matches(name, choices, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise `RationalKernelsError` unless `value`, of the argument named `what`, is one of `choices`."""
    known = list(choices)
    if value not in known:
        raise RationalKernelsError(f"{what} cannot be {value!r}. {suggest(str(value), known)}")


def size_text(size: float) -> str:
    """Return a number of bytes in a readable unit, such as `12.8 GB`."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def with_caret(message: str, text: str, place: int) -> str:
    """Return the message, followed by the part of `text` around index `place` and a caret under that place."""
    begin = max(0, place - 70)
    shown = "".join(char if char.isprintable() else " " for char in text[begin : place + 30])
    width = sum(map(_columns, shown[: place - begin]))
    return f"{message}\n    {shown}\n    {' ' * width}^"


def _columns(char: str) -> int:
    """Return how many columns a character takes on a terminal."""
    if unicodedata.combining(char):
        return 0
    return 2 if unicodedata.east_asian_width(char) in ("W", "F") else 1
