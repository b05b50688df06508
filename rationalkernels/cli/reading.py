"""`reading_options`: the flags of every command that reads items."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from rationalkernels.cli import flags
from rationalkernels.formats.options import DECLARATIONS, Declaration
from rationalkernels.formats.registry import format_names


def _limits(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> dict[str, float] | None:
    try:
        parts = (each.partition("=") for each in given)
        return flags.by_name((name, float(value)) for name, _, value in parts) or None
    except ValueError:
        raise click.BadParameter("write it as NAME=NUMBER, such as states=5e7.") from None


def _flag(name: str, declared: Declaration) -> Callable[..., Any]:
    """The click option for one argument of `read`. Its value is None unless it is given."""
    flag = name.replace("_", "-")
    if name == "limits":
        return click.option(
            "--limit", name, multiple=True, callback=_limits, metavar=declared.metavar, help=declared.help
        )
    if name == "format":
        names = format_names()
        declared = declared._replace(
            choices=tuple(names), help=f"One of {', '.join(names)}.  {declared.help}"
        )
    if declared.kind is bool:
        return click.option(f"--{flag}/--no-{flag}", name, default=None, help=declared.help)
    kind = click.Choice(declared.choices) if declared.choices else declared.kind
    return click.option(
        f"--{flag}", name, type=kind, default=None, metavar=declared.metavar, help=declared.help
    )


def reading_options(
    command: Callable[..., Any], names: Sequence[str] = tuple(DECLARATIONS)
) -> Callable[..., Any]:
    """Adds the flags of these `names`, and passes those that were given as one argument, for `read(x, **reading)`."""

    @functools.wraps(command)
    def with_reading(*arguments: Any, **options: Any) -> Any:
        values = {name: options.pop(name) for name in names}
        given = {name: value for name, value in values.items() if value is not None}
        return command(*arguments, reading=given, **options)

    for name in reversed(names):
        _flag(name, DECLARATIONS[name])(with_reading)
    return with_reading
