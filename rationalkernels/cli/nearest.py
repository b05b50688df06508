"""`rk nearest`: the nearest items to each query."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import computing, console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.files import atomic_text
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.automata.corpus import Corpus
    from rationalkernels.kernels.base import Kernel
    from rationalkernels.search.index import Index, Matches

_LINES_AT_ONCE = 65_536


@click.command("nearest")
@click.argument("first", metavar="[QUERIES]")
@click.argument("second", metavar="ITEMS", required=False)
@click.option(
    "-k",
    "--kernel",
    "expression",
    metavar="KERNEL",
    help="Such as 'edit_distance()' or a grammar file. See `rk grammar list`.  [default: that of a saved index]",
)
@click.option("--normalize", is_flag=True, help="Give each item the norm 1, so that values are cosines.")
@flags.top("items for each query", 5)
@click.option(
    "--within",
    type=float,
    metavar="V",
    help="Only items whose distance is at most V, or whose value under any other kernel is at least V.",
)
@click.option(
    "--show-text", is_flag=True, help="End each line with the best paths of the query and of the item."
)
@click.option(
    "--save", metavar="OUT", help="Save the index, to give as ITEMS later. With one input, do no more."
)
@flags.results
@flags.jobs
@field_options
@reading_options
def command(
    first: str,
    second: str | None,
    expression: str | None,
    normalize: bool,
    top: int,
    within: float | None,
    show_text: bool,
    save: str | None,
    output: str,
    jobs: int | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Find the nearest items to each query.

    Prints `query key<TAB>item key<TAB>value` lines, best first: the largest k(query, item), or of a distance the
    smallest. Equal values are in file order. With one input, each item's nearest are found among the others. A --field
    that is given twice has the queries' file first.
    """
    if expression is None and normalize:
        raise click.UsageError("--normalize needs a kernel. Give -k KERNEL.")
    if save == "-" or (save and second is None and output != "-"):
        raise click.UsageError("--save needs a file, and with one input there are no results for -o.")
    kernel = None if expression is None else computing.kernel_of(expression, normalize)
    index, queries = _inputs(first, second, kernel, fields, reading)
    if save:
        index.save(save)
        console.say(f"wrote {save}: {len(index):,} items under {index.kernel!r}")
        if queries is None:
            return
    with console.progress("searching") as progress:
        found = index.matches(queries, top or None, within, jobs, progress)
    with atomic_text(output) as stream:
        stream.writelines(_lines(found, index.items if queries is None else queries, index.items, show_text))


def _inputs(
    first: str, second: str | None, kernel: "Kernel | None", fields: dict[str, Any], reading: dict[str, Any]
) -> "tuple[Index, Corpus | None]":
    """The index, built or loaded, and the queries if there are two inputs."""
    from rationalkernels.learn.storage import looks_like_model
    from rationalkernels.search.index import Index

    if second is not None and looks_like_model(first):
        raise click.UsageError(
            f"{first} is an index or a model, and holds no queries. Give QUERIES first, then ITEMS."
        )
    if looks_like_model(second or first):
        index = Index.load(second or first, kernel)
        if second is None and (fields or reading):
            raise click.UsageError(f"the items of {first} are read already. Drop the options for reading.")
        return index, None if second is None else _queries_for(index, first, fields, reading)
    queries, items = computing.read_inputs(first, second, fields, reading)
    if kernel is None:
        raise click.UsageError(f"{second or first} is no saved index, so it needs a kernel. Give -k KERNEL.")
    index = Index(kernel, queries if items is None else items)
    return index, None if items is None else index.as_queries(queries)


def _queries_for(index: "Index", path: str, fields: dict[str, Any], reading: dict[str, Any]) -> "Corpus":
    from rationalkernels.formats.checks import warn_if_disjoint
    from rationalkernels.formats.field_files import read_fields
    from rationalkernels.formats.reading import read_like
    from rationalkernels.learn.files import field_sources

    sources = field_sources(index.field_kinds, fields, "the index has", "--field")
    queries = read_fields(read_like(path, index.reading, reading), [path], sources, reading)
    warn_if_disjoint(queries, index.items, index.items.source)
    return index.as_queries(queries)


def _lines(found: "Matches", queries: "Corpus", items: "Corpus", show_text: bool) -> Iterator[str]:
    asked, listed = _texts(queries), _texts(items)
    for start in range(0, len(found.query), _LINES_AT_ONCE):
        some = (part[start : start + _LINES_AT_ONCE].tolist() for part in found)
        for query, item, value in zip(*some, strict=True):
            texts = f"\t{asked(query)}\t{listed(item)}" if show_text else ""
            yield f"{cell(queries.keys[query])}\t{cell(items.keys[item])}\t{value:.12g}{texts}\n"


def _texts(items: "Corpus") -> Callable[[int], str]:
    """A function from an item's index to its best path."""
    joint = "" if items.options.get("tokens") == "chars" else " "
    return cache(lambda item: cell(joint.join(items[item].best_path())))
