"""`read`: a Corpus from files of any format."""

from collections.abc import Iterable, Mapping
from typing import Any

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.lattices.symbol_table import as_table
from rationalkernels.formats.loading import load, shaped
from rationalkernels.formats.options import Options, limits_from
from rationalkernels.formats.registry import format_names
from rationalkernels.support.errors import require_choice
from rationalkernels.support.files import PathLike


def read(
    paths: PathLike | Iterable[PathLike],
    *,
    format: str | None = None,
    tokens: str | None = None,
    symbols: Any = None,
    weights: str = "posterior",
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    scale: float | None = None,
    best_path: bool = False,
    prune: float | None = None,
    fillers: str | None = None,
    text_column: str | int | None = None,
    key_column: str | int | None = None,
    label_column: str | int | None = None,
    keep_empty: bool = False,
    encoding: str | None = None,
    skip_bad: bool = False,
    limits: Mapping[str, float] | None = None,
) -> Corpus:
    """Reads a file, a folder, a glob, `-` for standard input, or a list of those. Any may be gzip.

    format: found from the content unless given; docs/formats.md lists them.
    tokens: `words` or `chars`. The default is `words`, and `chars` for FASTA.
    symbols: the table for bare integers: a path, a `pynini.SymbolTable` or a dict.
    acoustic_scale, lm_scale: multiply the two scores of Kaldi, SLF and SRILM, in place of a header's scales.
    scale: multiplies whole costs, in any format.
    prune: drops the paths that cost this much more than the best, after scaling.
    best_path: keeps each item's cheapest path alone.
    weights: last of all, `posterior` makes each item's paths sum to 1, `raw` keeps their weights, and
        `ignore` weighs each 1.
    fillers: `drop` removes silence, sentence marks, noises and the `(2)` of a pronunciation; `keep` does
        not; a regular expression names the words to drop. The default is `drop` in recognizers' formats.
    text_column, key_column, label_column: in a table, a name or a number from 1.
    keep_empty: takes an empty line of plain text as an item.
    encoding: of text that is not UTF-8, UTF-16 or Windows-1252.
    skip_bad: leaves out a broken item, and warns with its key.
    limits: changes any of `states`, `arcs`, `line`, `nesting` and `bytes`.

    `read(other, **corpus.options)` shapes other data in the same way.
    """
    options = options_from(**{name: value for name, value in locals().items() if name != "paths"})
    return shaped(*load(paths, options), options)


def options_from(symbols: Any = None, limits: Mapping[str, float] | None = None, **others: Any) -> Options:
    if others.get("format") is not None:
        require_choice("format", others["format"], format_names())
    return Options(symbols=as_table(symbols, others.get("encoding")), limits=limits_from(limits), **others)
