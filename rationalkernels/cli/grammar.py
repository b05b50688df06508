"""`rk grammar`: the grammar author's tools. `command` is the group of list, check, show, draw, compile and learn."""

from collections.abc import Iterable

import click

from rationalkernels.cli import flags, grammar_learn
from rationalkernels.cli.console import say
from rationalkernels.formats.options import TOKENS
from rationalkernels.support.errors import DivergenceError


def _print(lines: Iterable[str]) -> None:
    for line in lines:  # A grammar's control characters must not reach the terminal.
        click.echo("".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in line))


@click.group("grammar")
def command() -> None:
    """List, check, try, draw and compile grammars, and learn their weights.

    KERNEL is an expression, such as 'gappy(n=2, decay=0.5)' or 'pattern(". _ .")', or a grammar file's path.
    A Python grammar is code, and is run.
    """


command.add_command(grammar_learn.command)


@command.command("list")
@click.argument("name", required=False)
def list_(name: str | None) -> None:
    """List the built-in grammars, or describe one."""
    from rationalkernels.kernels.reports import catalog_lines

    _print(catalog_lines(name))


@command.command()
@click.argument("kernel")
def check(kernel: str) -> None:
    """Say whether a kernel is positive definite, and its sums converge.

    Fails if the grammar has a fault, or if its sum diverges even on strings.
    """
    from rationalkernels.kernels import reports
    from rationalkernels.kernels.expression import parse

    parsed = parse(kernel)
    lines, diverges = reports.check(parsed)
    _print(lines)
    if diverges:
        raise DivergenceError(
            f"{parsed!r}: the sum diverges. Make each loop read a symbol, or weigh less than 1."
        )


@command.command()
@click.argument("kernel")
@click.argument("sentences", metavar="[SENTENCE]...", nargs=-1)
@click.option(
    "--tokens",
    type=click.Choice(TOKENS),
    help="What a symbol is.  [default: words; chars if the grammar's alphabet is characters]",
)
@flags.top("features", 50)
def show(kernel: str, sentences: tuple[str, ...], tokens: str | None, top: int) -> None:
    """Print what a kernel counts in sample sentences.

    Each sentence gets a column of counts. The kernel's values between the sentences follow.
    """
    from rationalkernels.kernels.expression import parse
    from rationalkernels.kernels.reports import sample_lines

    _print(sample_lines(parse(kernel), sentences, tokens, top))


@command.command()
@click.argument("kernel")
@flags.output("A .svg, .png, .pdf or .dot file.  [default: print DOT]", default="-")
@click.option("--composed", is_flag=True, help="Draw a counter T as T∘T⁻¹.")
def draw(kernel: str, output: str, composed: bool) -> None:
    """Draw a kernel's transducers through Graphviz.

    On an arc, σ is any symbol, and after the colon the same one; τ is any other than σ.
    """
    from rationalkernels.automata import drawing
    from rationalkernels.kernels.expression import parse
    from rationalkernels.kernels.pictures import kernel_dot

    drawing.format_of(output)
    drawing.save(kernel_dot(parse(kernel), composed), output)


@command.command("compile")
@click.argument("kernel")
@flags.output("The .fst file to write.", required=True)
def compile_(kernel: str, output: str) -> None:
    """Write a kernel's transducer as an OpenFst file.

    OUT can itself be used as a KERNEL, and loading it runs no code.
    """
    from rationalkernels.grammar.loading.compiled import save
    from rationalkernels.kernels.expression import parse

    if not output.endswith(".fst"):
        raise click.UsageError(f"{output} does not end in .fst.")
    parsed = parse(kernel)
    machine = parsed.machine()
    save(machine, output)
    if parsed.is_positive_definite and not machine.is_counter:
        say(
            f"{output} holds one transducer with the same values, but no features. For those, compile each counter."
        )
