"""`checked` gives a command the common flags, the guard of its outputs, and the refusal of a repeated flag."""

import copy
from collections import Counter
from typing import Any

import click

from rationalkernels.cli import flags, guard


class _CheckedCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse a flag that is given twice, where Click would keep the last in silence."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, click.Option) and not _merges(option):
                shown = getattr(option, "shown", option)
                names = "/".join([*shown.opts, *shown.secondary_opts])
                ctx.fail(f"{names} is given {'twice' if count == 2 else f'{count} times'}. Give it once.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with guard.guarding(ctx):
            return super().invoke(ctx)


def _merges(option: click.Option) -> bool:
    return option.multiple or (option.is_flag and not option.secondary_opts)


def checked(command: click.Command) -> click.Command:
    """A copy of a command, or of a group with its commands, as `rk` runs it."""
    if isinstance(command, click.Group):
        group = copy.copy(command)
        group.commands = {name: checked(each) for name, each in command.commands.items()}
        return group
    result = _CheckedCommand(command.name)
    vars(result).update(vars(command), params=list(command.params))
    flags.common(result)
    return result
