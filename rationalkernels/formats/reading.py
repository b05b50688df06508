"""`read`: a Corpus from files of any format. `options_from` checks its arguments.

`read_like` reads files with a model's options, and `items_like` takes whatever a model is given.
"""

import logging
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from rationalkernels.automata.corpus import Corpus, concatenate
from rationalkernels.formats import steps
from rationalkernels.formats.converting import converted
from rationalkernels.formats.lattices.symbol_table import as_table
from rationalkernels.formats.loading import apply_options, load
from rationalkernels.formats.naming import with_table
from rationalkernels.formats.options import Options, limits_from
from rationalkernels.formats.registry import format_names
from rationalkernels.formats.sources import is_source
from rationalkernels.formats.steps import Reading
from rationalkernels.support.errors import require_choice, warn

log = logging.getLogger("rationalkernels")

_MOST_FIELDS_OF_A_REPLY = 50


def read(
    paths: Any,
    *,
    format: str | None = None,
    tokens: str | None = None,
    symbols: Any = None,
    weights: str | None = None,
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    scale: float | None = None,
    domain: Any = None,
    domain_values: Any = None,
    domain_beam: float | None = None,
    domain_weight: float | None = None,
    best_path: bool = False,
    prune: float | None = None,
    fillers: str | None = None,
    uppercase: bool | None = None,
    fold: str | Collection[str] | None = None,
    blank: str | int | None = None,
    token_floor: float | None = None,
    times: bool | None = None,
    frame_rate: float | None = None,
    beam_size: int | None = None,
    text_column: str | int | None = None,
    key_column: str | int | None = None,
    label_column: str | int | None = None,
    segments: bool = False,
    json_path: str | None = None,
    documents: bool = False,
    keep_empty: bool = False,
    encoding: str | None = None,
    skip_bad: bool = False,
    limits: Mapping[str, float] | None = None,
) -> Corpus:
    """Read strings or lattices from files of any format.

    Parameters
    ----------
    paths : path, bytes, open file or parsed JSON; or several
        A path is a file, a folder, a glob, or ``-`` for standard input. Any file may be gzip. Parsed JSON is a dict,
        or a list of dicts or lists, and is read as its file would be.
    format : str, optional
        By default it is found from the content. docs/formats.md lists the names.
    tokens : {"words", "chars", "mixed", "pieces"}, optional
        What a symbol is. The default is "words", and "chars" for FASTA. For CTC output it is the model's
        own tokens, which are "chars" or "pieces". "mixed" is words, but each character of a script with no spaces,
        such as Chinese; training turns to it where the texts need it.
    symbols : path, pynini.SymbolTable, list or dict, optional
        The symbol table for files that have bare integers, or the vocabulary of a CTC model.
    weights : {"posterior", "raw", "ignore"}, default "posterior"
        Make each item's paths sum to 1, keep their weights, or weigh each path 1. This is applied last.
    acoustic_scale, lm_scale : float, optional
        Multiply the two scores of Kaldi, SLF and SRILM files, in place of a header's scales.
    word_penalty : float, optional
        As the decoder takes it: SRILM's ``-rescore-wtw``, HTK's ``wdpenalty`` or Kaldi's ``--word-ins-penalty``.
    scale : float, optional
        Multiplies whole costs, in any format.
    domain : path, list of str, grammar or "none", optional
        Compose each item with a language model of what people say here, which turns letters and pieces into its
        words. Give a file of sentences, with or without spans; an ARPA file; an acceptor that `load_grammar` takes;
        or the sentences themselves. `tokens` and `fold` then apply to those words. See docs/domain.md.
    domain_values : path or dict, optional
        More values for the domain, such as a menu: a file of ``type<TAB>value`` lines, or ``{type: [value, ...]}``.
    domain_beam : float, optional
        The beam of the domain's search. The default is 15 for letters and 12 for words, and inf prunes nothing.
    domain_weight : float, optional
        The power of the domain's probabilities. The default is 1.3 for letters and 0.7 for words.
    best_path : bool, default False
        Keep only each item's cheapest path. Without it, lattices stay whole for any model.
    prune : float, optional
        Drop the paths that cost this much more than the best, after scaling and any domain.
    fillers : str, optional
        "drop" removes silence, sentence marks, noises and the ``(2)`` of a pronunciation, and "keep" does not.
        A regular expression names the words to drop. The default is "drop" in recognizers' formats.
    uppercase : bool, optional
        Read letters as capitals. That is the default for FASTA.
    fold : str or list of str, optional
        Differences to ignore, of "case", "punctuation" and "accents", as in ``fold="case,punctuation"``.
    blank : str or int, optional
        The blank of CTC output: a token, or a column from 0. By default it is found by its name.
    token_floor : float, optional
        Drop the tokens of a CTC frame that are less likely than this. The default is 0.001, and 0 keeps all.
    beam_size : int, optional
        The number of lines per item in NeMo's beams.
    text_column, key_column, label_column : str or int, optional
        Columns of a table, by name or by number from 1.
    segments : bool, default False
        Make an item of each segment of a recognizer's JSON, or of each line of hOCR or ALTO.
    json_path : str, optional
        A JMESPath expression that gives the words in JSON of an unknown kind. See docs/recognizers.md.
    documents : bool, default False
        Make one item of each file of text. If the files lie in several folders, those are their classes.
    keep_empty : bool, default False
        Take an empty line of plain text as an item.
    encoding : str, optional
        The encoding of text that is not UTF-8, UTF-16 or Windows-1252.
    skip_bad : bool, default False
        Leave out a broken item, and warn with its key.
    limits : dict, optional
        New values for any of the limits "states", "arcs", "line", "nesting" and "bytes".
    times : bool, optional
        Keep the file's times, so that hits, windows and spans are placed in seconds. No kernel's value changes.
    frame_rate : float, optional
        The frames per second of CTC output, which give it times.

    Returns
    -------
    Corpus
        The items in file order. ``read(other, **corpus.options)`` reads other data in the same way.

    Raises
    ------
    RationalKernelsError
        If a file is missing, damaged or over a limit, or if an option is not valid.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import rationalkernels as rk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "calls.csv")
    ...     _ = path.write_text("id,text,label\\nc1,my card broke,card\\nc2,reset my pin,pin\\n")
    ...     calls = rk.read(path)
    >>> calls.keys, calls.labels
    (('c1', 'c2'), ('card', 'pin'))
    >>> calls[0].best_path()
    ['my', 'card', 'broke']
    """
    options = options_from(**{name: value for name, value in locals().items() if name != "paths"})
    return apply_options(*load(paths, options), options)


def read_like(paths: Any, inherited: Reading, given: Reading) -> Corpus:
    """`read` with the options `given`, and for the rest with those `inherited`, such as a model's.

    An inherited option draws no warning if it has no effect on these files.
    """
    options = options_from(**{**inherited, **given}, inherited=frozenset(inherited.keys() - given.keys()))
    return apply_options(*load(paths, options), options)


def items_like(given: Any, reading: Reading) -> Corpus:
    """Items in any form, as a model with this reading reads them.

    A Corpus or a Lattice gets the steps that it has not had. It keeps the options that it was given by name.
    """
    if isinstance(given, Corpus):
        corpus = steps.apply(with_table(given, reading.get("symbols")), reading)
    elif is_file(given):
        return read_like(given, reading, {})
    elif isinstance(given, list | tuple) and any(map(is_file, given)):
        parts = [items_like(each if is_file(each) else [each], reading) for each in given]
        return concatenate(parts)
    else:
        corpus = converted(given, reading)
    if reading.get("best_path") and corpus.options.get("best_path") is False:
        log.info("the model was trained on best paths, and is given whole lattices")
    if lost := steps.beyond_repair(corpus, reading):
        wanted = ", ".join(f"{name}={reading[name]!r}" for name in lost)
        warn(
            f"{corpus.source or 'The input'}: was not read with {wanted}, as the training items were, and that "
            "cannot be made up for. Read it with that, or pass its pathlib.Path in place of a Corpus."
        )
    return corpus


def is_file(value: Any) -> bool:
    """Whether this is a file in some form, or a recognizer's parsed reply, and not an item or a dict of items."""
    if not isinstance(value, dict):
        return type(value) is not str and is_source(value)
    if not 0 < len(value) <= _MOST_FIELDS_OF_A_REPLY or all(
        isinstance(each, Real) for each in value.values()
    ):
        return False
    from rationalkernels.formats.transcripts.replies import is_reply

    return all(isinstance(name, str) for name in value) and is_reply(value)


def options_from(symbols: Any = None, limits: Mapping[str, float] | None = None, **others: Any) -> Options:
    """The keyword arguments of `read` as checked `Options`, with the symbol table and the domain loaded."""
    if others.get("format") is not None:
        require_choice("format", others["format"], format_names())
    values = others.pop("domain_values", None)
    if others.get("domain") is not None or values is not None:
        from rationalkernels.formats.domains import as_domain

        others["domain"] = as_domain(others.get("domain"), values)
    return Options(symbols=as_table(symbols, others.get("encoding")), limits=limits_from(limits), **others)
