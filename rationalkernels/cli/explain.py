"""`rk explain`: a class's strongest features, or what decided an item."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.errors import require_choice
from rationalkernels.support.files import atomic_text
from rationalkernels.support.text import cell

if TYPE_CHECKING:
    from rationalkernels.learn import Explanation


@click.command("explain")
@click.argument("model_path", metavar="MODEL")
@click.argument("inputs", metavar="[X]...", nargs=-1)
@click.option(
    "--class", "label", metavar="LABEL", help="The class to explain.  [default: all, or the predicted one]"
)
@click.option("--key", "keys", metavar="KEY", multiple=True, help="An item of X to explain.  [default: all]")
@flags.top("features", 10)
@flags.plot("Draw one item, colored by contribution, as .svg, .png, .pdf or .dot.")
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
) -> None:
    """Say why a classifier decides as it does.

    With no X, prints each class's strongest features as `class<TAB>feature<TAB>weight` lines. With X, prints
    what makes up each item's score, and marks the features that its best path lacks.
    """
    if (keys or plot) and not inputs:
        raise click.UsageError("--key and --plot need items. Give X after the model.")
    from rationalkernels.automata import drawing
    from rationalkernels.learn.explaining.explanation import has_named_features
    from rationalkernels.learn.files import load_model, read_items

    if plot:
        drawing.format_of(plot)
    model = load_model(model_path).set_params(n_jobs=jobs)
    classes = {str(each): each for each in model.fitted_.classes.tolist()}
    if label is not None:
        require_choice("--class", label, classes)
    items = read_items(model, inputs, reading, keys, fields) if inputs else None
    if plot and items is not None and len(items) > 1:
        raise click.UsageError(
            f"--plot draws one item of the {len(items):,}. Choose it: --key {items.keys[0]}."
        )
    if not has_named_features(model.fitted_.scorer):
        console.say("the kernel has no features, or too many to hold, so training items stand in their place")

    with atomic_text(output) as stream:
        if items is None:
            for name in classes if label is None else [label]:
                for feature, weight in model.strongest_features(classes[name], top or None):
                    print(f"{cell(name)}\t{cell(feature)}\t{weight:.4f}", file=stream)
            return
        for item in range(len(items)):
            found = model.explain(items[item : item + 1], None if label is None else classes[label])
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
