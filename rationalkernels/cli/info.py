"""`rk info`: what the input holds, as it was understood."""

from typing import Any

import click

from rationalkernels.cli.reading import reading_options


@click.command("info")
@click.argument("inputs", metavar="X...", nargs=-1, required=True)
@click.option(
    "--show", type=click.IntRange(0), default=5, metavar="N", help="How many best paths.  [default: 5]"
)
@reading_options
def command(inputs: tuple[str, ...], show: int, reading: dict[str, Any]) -> None:
    """Show what the input holds.

    Prints its format, sizes, vocabulary and weights, and the best paths of its first items.
    """
    from rationalkernels.formats.reading import options_from
    from rationalkernels.formats.summary import summary
    from rationalkernels.formats.writing.corpora import best_path_lines

    facts, corpus = summary(inputs, options_from(**reading))
    for title, fact in facts.items():
        click.echo(f"{title + ':':<11} {fact}")
    if show:
        click.echo("best paths:")
    for line in best_path_lines(corpus[:show]):
        # A file's control characters must not reach the terminal.
        safe = "".join(c if c.isprintable() or c == "\t" else repr(c)[1:-1] for c in line[:-1][:301])
        click.echo("  " + (safe[:300] + "…" if len(line) > 301 else safe))
