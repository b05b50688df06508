"""The flags that several commands share, so that each has one spelling and one meaning.

A flag's help is a sentence, and ends in `[default: ...]` if it has a default. Its metavar tells `guard`
whether it names an input or an output. It may be given once, unless it has `multiple` and so merges its values.
tests/cli/test_conventions.py holds every command to the conventions.
"""

import functools
import logging
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

from rationalkernels.cli.console import log
from rationalkernels.support import memory

Decorator = Callable[[Any], Any]


class Renamed(click.Option):
    """An option that also answers to the spelling `formerly`, which --help does not show."""

    def __init__(self, names: Sequence[str], formerly: str | None = None, **details: Any) -> None:
        super().__init__(names, **details)
        self.opts += [formerly] if formerly else []
        self.shown = click.Option(names, **details)

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        return self.shown.get_help_record(ctx)


def together(*decorators: Decorator) -> Decorator:
    """Combine decorators into one. --help lists their flags in this order."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def output(help: str, metavar: str = "OUT", **details: Any) -> Decorator:
    """-o, for the file that `help` describes."""
    return click.option("-o", "--output", metavar=metavar, help=help, **details)


def plot(help: str) -> Decorator:
    """--plot, for the picture that `help` describes."""
    return click.option("--plot", metavar="OUT", help=help)


def by_name(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Merge the values of a repeated NAME=VALUE flag, in its callback. A name may have only one value."""
    merged: dict[str, Any] = {}
    for name, value in pairs:
        if name in merged and merged[name] != value:
            raise click.BadParameter(f"{name!r} is given twice. Give it once.")
        merged[name] = value
    return merged


def cv(help: str, formerly: str | None = None) -> Decorator:
    """--cv, the number of folds."""
    return click.option(
        "--cv", cls=Renamed, formerly=formerly, type=click.IntRange(2), metavar="FOLDS", help=help
    )


def top(what: str, default: int) -> Decorator:
    """--top, how many of `what` to list."""
    help = f"How many {what}; 0 for all.  [default: {default}]"
    return click.option("--top", type=click.IntRange(0), default=default, metavar="N", help=help)


def _checked_jobs(_context: click.Context, _option: click.Parameter, jobs: int | None) -> int | None:
    from rationalkernels.support.threads import thread_count

    thread_count(jobs)
    return jobs


def _set_verbose(_context: click.Context, _option: click.Parameter, verbose: bool) -> None:
    log.setLevel(logging.DEBUG if verbose else log.level)


def _limit_memory(_context: click.Context, _option: click.Parameter, size: str | None) -> None:
    if size is not None:
        memory.set_limit(memory.bytes_of(size))


_effect = functools.partial(click.option, expose_value=False)
common = together(
    _effect("--memory", metavar="SIZE", callback=_limit_memory, help="A limit, such as 500M or 2G."),
    _effect("-v", "--verbose", is_flag=True, callback=_set_verbose, help="Say what is being done, and why."),
)
jobs = click.option(
    "-j", "--jobs", type=int, metavar="N", callback=_checked_jobs, help="The number of cores.  [default: all]"
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
results = output("The file to write.  [default: standard output]", default="-")
calibrate = click.option(
    "--probability", is_flag=True, help="Calibrate probabilities, for `predict --probability`."
)
labels = together(
    click.option(
        "--labels",
        metavar="FILE",
        multiple=True,
        help="`key<TAB>label` lines, in one file or several.  [default: the labels within X]",
    ),
    click.option(
        "--label-by-file",
        "by_file",
        is_flag=True,
        help="Each file or folder of X is a class, named after it, or as LABEL=FILE says.",
    ),
)
