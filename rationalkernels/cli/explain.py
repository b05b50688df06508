"""`rk explain`: a class's strongest features, or what decided an item."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import InputError, require_choice
from rationalkernels.support.files import atomic_text, check_writable
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.automata.corpus import Corpus
    from rationalkernels.learn import Explanation
    from rationalkernels.learn.estimator import SupportVectorMachine

key_option = click.option("--key", "keys", metavar="KEY", multiple=True, help="An item of X.  [default: all]")


class _BySymbol(NamedTuple):
    """The files that take the symbols' importance."""

    per_symbol: str | None
    one_hot: str | None
    hypothetical: str | None
    logo: str | None


@click.command("explain")
@click.argument("model_path", metavar="MODEL")
@click.argument("inputs", metavar="[X]...", nargs=-1)
@click.option(
    "--class", "label", metavar="LABEL", help="The class to explain.  [default: all, or the predicted one]"
)
@key_option
@flags.top("features", 10)
@flags.plot("Draw one item, colored by contribution, as .svg, .png, .pdf or .dot.")
@click.option(
    "--per-symbol", metavar="OUT", help="Write each item's symbols' importance, and `bias`, as .npz."
)
@click.option(
    "--hypothetical", metavar="OUT", help="Write what each base would get at each place, for TF-MoDISco."
)
@click.option("--one-hot", metavar="OUT", help="Write the sequences, for TF-MoDISco.")
@click.option(
    "--logo", metavar="OUT", help="Draw one item's importance as a sequence logo: .svg, .png or .pdf."
)
@flags.results
@flags.jobs
@field_options
@reading_options
def command(
    model_path: str,
    inputs: tuple[str, ...],
    label: str | None,
    keys: tuple[str, ...],
    top: int,
    plot: str | None,
    output: str,
    jobs: int | None,
    fields: dict[str, Any],
    reading: dict[str, Any],
    **paths: str | None,
) -> None:
    """Say why a classifier decides as it does.

    With no X, prints each class's strongest features as `class<TAB>feature<TAB>weight` lines. With X, prints
    what makes up each item's score, and marks the features that its best path lacks.

    With --per-symbol, --hypothetical, --one-hot or --logo, shares each score among the item's symbols instead, and
    prints `key<TAB>class<TAB>score` lines. Of two classes, these explain the last by name, unless --class is given.
    """
    by_symbol = _BySymbol(**paths)
    if (keys or plot) and not inputs:
        raise click.UsageError("--key and --plot need items. Give X after the model.")
    if any(by_symbol) and (plot or not inputs):
        raise click.UsageError("the symbols' importance needs X after the model, and no --plot.")
    from rationalkernels.automata import drawing
    from rationalkernels.learn.explaining import logos
    from rationalkernels.learn.explaining.explanation import has_named_features
    from rationalkernels.learn.files import load_model, read_items

    if plot:
        drawing.format_of(plot)
    if by_symbol.logo:
        logos.check_drawable(by_symbol.logo)
    for path in filter(None, by_symbol):
        check_writable(path)
    model = load_model(model_path).set_params(n_jobs=jobs)
    chosen = class_named(model, label)
    items = read_items(model, inputs, reading, keys, fields) if inputs else None
    if (plot or by_symbol.logo) and items is not None and len(items) > 1:
        raise click.UsageError(
            f"{'--plot' if plot else '--logo'} draws one item of the {len(items):,}. Choose it: --key {items.keys[0]}."
        )
    if items is not None and any(by_symbol):
        _write_importance(model, items, chosen, by_symbol, output)
        return
    if not has_named_features(model.fitted_.scorer):
        console.say("the kernel has no features, or too many to hold, so training items stand in their place")

    with atomic_text(output) as stream:
        if items is None:
            for each in model.fitted_.classes.tolist() if label is None else [chosen]:
                for feature, weight in model.strongest_features(each, top or None):
                    print(f"{cell(str(each))}\t{cell(feature)}\t{weight:.4f}", file=stream)
            return
        for item in range(len(items)):
            found = model.explain(items[item : item + 1], chosen)
            if plot and len(found) > 1:
                raise click.UsageError(
                    f"--plot draws one label of the item's {len(found)}. Choose it: --class {found[0].label}."
                )
            if plot:
                found[0].draw(plot)
            if item:
                print(file=stream)
            best_path = items[item].best_path()
            print("\n\n".join("\n".join(_lines(each, best_path, top)) for each in found), file=stream)


def class_named(model: "SupportVectorMachine", label: str | None) -> Any:
    """The model's class that --class names, or None if it is not given."""
    if label is None:
        return None
    classes = {str(each): each for each in model.fitted_.classes.tolist()}
    require_choice("--class", label, classes)
    return classes[label]


def _write_importance(
    model: "SupportVectorMachine", items: "Corpus", label: Any, paths: _BySymbol, output: str
) -> None:
    import numpy as np

    from rationalkernels.learn.explaining.importance import array_names, for_modisco, write_arrays

    if not len(items):
        raise InputError(f"{items.source}: has no items to explain.")
    found = model.importance(items, label, hypothetical=bool(paths.hypothetical or paths.one_hot))
    if paths.logo:
        found[0].draw(paths.logo)
    if paths.per_symbol:
        names = array_names(items.keys)
        for key, name in zip(items.keys, names, strict=True):
            if name != key:
                console.say(
                    f"the name {key!r} is taken in {paths.per_symbol}, so that item is under {name!r}"
                )
        arrays = [(name, each.values) for name, each in zip(names, found, strict=True)]
        write_arrays([*arrays, ("bias", np.array([each.bias for each in found]))], paths.per_symbol)
    if paths.one_hot:
        write_arrays([("arr_0", for_modisco([each.one_hot for each in found], np.int8))], paths.one_hot)
    if paths.hypothetical:
        write_arrays(
            [("arr_0", for_modisco([each.hypothetical for each in found], float))], paths.hypothetical
        )
    with atomic_text(output) as stream:
        for each in found:
            print(f"{cell(each.key)}\t{cell(str(each.label))}\t{each.score:.10g}", file=stream)


def _lines(explanation: "Explanation", best_path: list[str], top: int) -> Iterator[str]:
    from rationalkernels.learn.explaining.explanation import path_text

    parts = explanation.contributions
    on_best_path = explanation.on_best_path
    shown = min(top or len(parts), len(parts))
    yield f"item\t{cell(explanation.key)}"
    yield f"best path\t{cell(path_text(best_path))}"
    yield f"class\t{cell(str(explanation.label))}"
    for k, words in enumerate(explanation.sources(shown)):
        name = explanation.names[k] + (f" (in {', '.join(words)})" if words else "")
        mark = "" if on_best_path is None or on_best_path[k] else "\tnot on the best path"
        yield f"{parts[k]:+.4f}\t{cell(name)}{mark}"
    if shown < len(parts):
        largest = list(explanation.by_word(shown).items())[:3]
        within = ", ".join(f"{word} {part:+.2f}" for word, part in largest)
        note = f"\t{cell(f'of which within {within}')}" if largest else ""
        yield f"{parts[shown:].sum():+.4f}\t({len(parts) - shown:,} more){note}"
    yield f"{explanation.bias:+.4f}\t(bias)"
    yield f"score\t{explanation.score:+.4f}"
