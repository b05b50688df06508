"""The guard of a command's outputs: none may be one of its inputs, or another of its outputs.

Every command runs within `guarding`, and declares nothing but the metavars that its --help shows.

- The outputs are -o, and each parameter whose metavar begins with OUT. `claim` adds a file that is written beside one.
- The inputs are the other arguments, and each option whose metavar has FILE, X or TRAIN, with the files of folders and
  globs. They are checked before the command starts.
- So is whatever the command goes on to open, such as a grammar's lexicon or the vectors that a model remembers. An
  audit hook sees that, so no reader has to report its files. Only a file that C code opens passes unseen.

Files are compared by device and inode, so that links and spellings make no difference.
"""

import functools
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import click

from rationalkernels.support.errors import InputError
from rationalkernels.support.files import check_writable
from rationalkernels.support.source import expand, name_of

Identity = tuple[int, int]


class _Output(NamedTuple):
    name: str
    path: str
    flag: str
    identity: Identity | None
    """Of the file that was there when the command began."""


class _Refusal(BaseException):
    """It passes through the readers, which would take an `Exception` for a fault of their file."""


_outputs: list[_Output] = []
"""Those of the command that is running."""


@contextmanager
def guarding(context: click.Context) -> Iterator[None]:
    """Within the block, raise `click.UsageError` as soon as an output of the command proves to be in use."""
    try:
        for parameter in filter(is_output, context.command.params):
            for path in _values(context, parameter):
                claim(path, parameter.opts[0] if isinstance(parameter, click.Option) else "OUT")
        yield
    except _Refusal as refusal:
        raise click.UsageError(str(refusal), context) from None
    finally:
        _outputs.clear()


def is_output(parameter: click.Parameter) -> bool:
    """Whether a parameter names a file to write."""
    return "-o" in parameter.opts or (parameter.metavar or "").startswith("OUT")


def claim(name: str, flag: str = "-o") -> None:
    """Guard a file that the running command will write, or `-`. A refusal says to change `flag`."""
    if name == "-":
        output = _Output("standard output", "/dev/stdout", flag, _identity("/dev/stdout"))
    else:
        check_writable(name)
        output = _Output(name, name, flag, _identity(name))
    for other in _outputs:
        if _collide(output, other):
            raise _Refusal(f"{other.name} and {output.name} are one file. Give {flag} another name.")
    _outputs.append(output)
    if output.identity:  # Otherwise there is nothing to lose.
        for path in _named_inputs(click.get_current_context()):
            _check_input("/dev/stdin" if path == "-" else path, name_of(path))
        _watch_opened_files()


def _identity(path: str) -> Identity | None:
    """None unless it is a regular file: a terminal or /dev/null may well serve twice."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _collide(one: _Output, other: _Output) -> bool:
    if one.identity:
        return one.identity == other.identity
    return not os.path.exists(one.path) and os.path.realpath(one.path) == os.path.realpath(other.path)


def _values(context: click.Context, parameter: click.Parameter) -> list[str]:
    value = context.params.get(parameter.name or "")
    return [each for each in (value if isinstance(value, tuple | list) else [value]) if isinstance(each, str)]


def _named_inputs(context: click.Context) -> Iterator[str]:
    """The files that the command line names. A value that names none is left for the command to report."""
    for parameter in context.command.params:
        metavar = parameter.metavar or ""
        names_files = isinstance(parameter, click.Argument) or re.search(r"\b(FILE|X|TRAIN)\b", metavar)
        if names_files and not is_output(parameter):
            for value in _values(context, parameter):
                is_whole = os.path.exists(value) and "=" not in metavar
                with suppress(InputError):  # NAME=FILE, and LABEL=FILE as an argument.
                    yield from expand(value if is_whole else value.partition("=")[2] or value)


def _check_input(path: str, name: str) -> None:
    identity = _identity(path)
    for output in _outputs:
        # Once an output is replaced, a new file may get its inode.
        if identity and identity == output.identity == _identity(output.path):
            also = "is also an input" if name == output.name else f"is also an input, as {name}"
            cure = (
                "Redirect it to another file."
                if output.name != output.path
                else f"Give {output.flag} another name."
            )
            raise _Refusal(
                f"{output.name} {also}, and a file that is one of the inputs is never written. {cure}"
            )


@functools.cache
def _watch_opened_files() -> None:
    """An audit hook cannot be removed, so one serves all the commands of a process."""

    def check(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and _outputs:
            path, _, flags = details
            if not isinstance(path, int) and not flags & os.O_WRONLY:
                _check_input(os.fsdecode(path), os.fsdecode(path))

    sys.addaudithook(check)
