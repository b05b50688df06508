"""`corpus`: a Corpus from Python objects. Every kernel call passes its arguments through it."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats import steps
from rationalkernels.formats.converting import converted
from rationalkernels.formats.fields import with_fields
from rationalkernels.formats.lattices.symbol_table import as_table
from rationalkernels.formats.naming import with_table
from rationalkernels.formats.options import DECLARATIONS, Options
from rationalkernels.support.errors import InputError


def corpus(
    items: Any,
    *,
    tokens: str | None = None,
    symbols: Any = None,
    keys: Iterable[object] | None = None,
    fields: Any = None,
    fold: str | Collection[str] | None = None,
    blank: str | int | None = None,
    token_floor: float | None = None,
    domain: Any = None,
    domain_values: Any = None,
    **options: Any,
) -> Corpus:
    """Make a Corpus from Python objects.

    Parameters
    ----------
    items : list, array, Series, dict or Corpus
        A Corpus keeps its tokens. Otherwise the items are, in any mix:

        - strings, or lists of tokens;
        - n-best lists: ``[(text, score), ...]``, ``{text: score}`` or ``[{"text": ..., "score": ...}, ...]``;
        - confusion networks: lists of slots, each ``[(word, score), ...]`` or ``{word: score}``, where the word
          None or "" is no word;
        - CTC matrices of NumPy or torch, with a row for each frame, or one batch of them;
        - Lattices, or ``pynini.Fst``. An FST keeps its weights, and a transducer gives its output side.

        Scores are probabilities if all lie between 0 and 1, and otherwise natural logarithms. The paths of a list,
        a network or a matrix are scaled to sum to 1.
    tokens : {"words", "chars", "mixed", "pieces"}, optional
        What a symbol is. The default is "words", and for CTC matrices the model's own tokens.
    symbols : path, pynini.SymbolTable, list or dict, optional
        The vocabulary of CTC matrices, or the symbol table for FSTs that have none. If the first FST has a table,
        that one is used.
    keys : iterable, optional
        One key per item. The default is a dict's keys, a Series's index of strings, a Lattice's own key, or the
        position from 0.
    fields : dict or DataFrame, optional
        Further values for each item, by name, for ``k.on(name)``: strings, lattices, numbers or vectors, as a list,
        an array, a Corpus or a dict by key. A DataFrame's numeric columns make one field, "numbers".
    fold : str or list of str, optional
        Differences to ignore, of "case", "punctuation" and "accents". A model keeps this.
    blank : str or int, optional
        The blank of CTC matrices: a token, or a column from 0. By default it is found by its name.
    token_floor : float, optional
        Drop the tokens of a CTC frame that are less likely than this. The default is 0.001, and 0 keeps all.
    domain, domain_values : optional
        A language model of what people say here, and more values for it, as for `read`.
    **options
        Any other option of `read` that a model keeps, such as `scale`, `prune` or `best_path`. Those that concern
        only files, such as columns, have no effect. `frame_rate` gives CTC matrices times.

    Returns
    -------
    Corpus
        The items, in the order given.

    Raises
    ------
    RationalKernelsError
        If an item is missing or of another type, or if the numbers of keys and items differ.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> calls = rk.corpus({"c1": "my card broke", "c2": ["new york", "bank"]})
    >>> calls.keys
    ('c1', 'c2')
    >>> calls[1].best_path()
    ['new york', 'bank']
    >>> hypotheses = [("lost card", 0.75), ("lost cart", 0.25)]
    >>> slots = [{"lost": 1}, {"card": 0.75, "cart": 0.25}]
    >>> rk.ngram(n=1)(rk.corpus([hypotheses, slots])).round(3).tolist()
    [[1.625, 1.625], [1.625, 1.625]]
    >>> frames = [[0.1, 0.8, 0.1], [0.1, 0.8, 0.1], [0.2, 0.1, 0.7]]
    >>> rk.corpus([frames], symbols=["<blank>", "a", "b"])[0].best_path()
    ['a', 'b']
    """
    for name in options:
        if name != "frame_rate" and (name not in DECLARATIONS or not DECLARATIONS[name].is_kept):
            raise TypeError(f"corpus() got an unexpected keyword argument {name!r}")
    if domain is not None or domain_values is not None:
        from rationalkernels.formats.domains import as_domain

        options["domain"] = as_domain(domain, domain_values)
    reading = dict(options, tokens=tokens, symbols=symbols, fold=fold, blank=blank, token_floor=token_floor)
    if isinstance(items, Corpus):
        asked = Options(fold=fold, **options).shaping()
        result = with_table(items, as_table(symbols))
        if asked:
            result = steps.apply(replace(result, defaulted=result.defaulted | asked.keys() & {"fold"}), asked)
    else:
        result = converted(items, reading)
    if keys is not None:
        names = tuple(map(str, keys))
        if len(names) != len(result):
            raise InputError(f"There are {len(names):,} keys for {len(result):,} items. Give one for each.")
        result = replace(result, keys=names)
    if fields is not None:
        result = with_fields(
            result, fields, lambda values: corpus(values, tokens=tokens, symbols=symbols, fold=fold)
        )
    return result
