"""`rk find`: the items that hold a pattern, and where."""

import itertools
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import flags
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import atomic_text
from rationalkernels.support.source import name_of, read_bytes
from rationalkernels.support.text import cell, decode

if TYPE_CHECKING:
    from rationalkernels.search.patterns.finding import Hit


@click.command("find")
@click.argument("arguments", metavar="PATTERN X...", nargs=-1, required=True)
@click.option(
    "-f",
    "--patterns",
    "listed",
    metavar="FILE",
    help="In place of PATTERN, one on each line, or `name<TAB>pattern`. A hit's line then ends with its pattern.",
)
@click.option("--each", is_flag=True, help="List every place, with the probability of a match there.")
@click.option(
    "--through",
    metavar="REWRITE",
    help="Rewrite the items and the pattern's words, as with 'lexicon(\"cmudict.txt\")' to match by sound.",
)
@click.option(
    "--best/--no-best", default=None, help="Take only each string's cheapest rewrite.  [default: all of them]"
)
@click.option(
    "--min-probability",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="P",
    help="Leave out the hits that are less likely.",
)
@flags.top("hits for each pattern", 0)
@flags.as_json
@flags.results
@flags.jobs
@reading_options
def command(
    arguments: tuple[str, ...],
    listed: str | None,
    each: bool,
    through: str | None,
    best: bool | None,
    min_probability: float,
    top: int,
    as_json: bool,
    output: str,
    jobs: int | None,
    reading: dict[str, Any],
) -> None:
    """Find where a phrase or a pattern was said.

    Prints `key<TAB>probability<TAB>words<TAB>start<TAB>end` lines, likeliest first. The probability is that the
    item's string has at least one match, and the rest describe its likeliest match. `start` and `end` are seconds,
    with a decimal point, if the item has times, and otherwise count symbols from 0. PATTERN is such as 'apple pay'
    or '(lost | stolen) _{,2} card'.
    """
    from rationalkernels.formats.reading import read_like
    from rationalkernels.search.patterns.finding import find

    inputs = arguments if listed else arguments[1:]
    if not inputs:
        raise click.UsageError("give a PATTERN, or --patterns FILE, and then the files to search.")
    patterns = _patterns_in(listed) if listed else arguments[0]
    rewrite = None
    if through is not None:
        from rationalkernels.kernels.expression import parse_rewrite

        rewrite = parse_rewrite(through)
    items = read_like(
        list(inputs), {"times": True, "weights": "raw"}, reading
    )  # `find` makes posteriors itself.
    hits = find(patterns, items, through=rewrite, best=best, each=each, n_jobs=jobs)
    with atomic_text(output) as stream:
        for _, own in itertools.groupby(hits, lambda hit: hit.pattern):
            likely = (hit for hit in own if hit.probability >= min_probability * (1 - 1e-12))
            stream.writelines(_lines(itertools.islice(likely, top or None), as_json, bool(listed)))


def _patterns_in(path: str) -> dict[str, str]:
    """Each pattern under its name."""
    source = name_of(path)
    patterns: dict[str, str] = {}
    for number, line in enumerate(decode(read_bytes(path), source).split("\n"), 1):
        name, _, text = map(str.strip, line.strip().partition("\t"))
        if name and patterns.setdefault(name, text or name) != (text or name):
            raise InputError(
                f"{source}, line {number}: {name!r} names another pattern too. Join the two with |."
            )
    if not patterns:
        raise InputError(f"{source}: holds no patterns. Write one on each line.")
    return patterns


def _lines(hits: "Iterator[Hit]", as_json: bool, shows_pattern: bool) -> Iterator[str]:
    for hit in hits:
        if as_json:
            yield json.dumps(hit._asdict(), ensure_ascii=False) + "\n"
        else:
            pattern = f"\t{cell(hit.pattern)}" if shows_pattern else ""
            yield f"{cell(hit.key)}\t{hit.probability:.12g}\t{cell(hit.words)}\t{hit.start}\t{hit.end}{pattern}\n"
