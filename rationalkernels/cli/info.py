"""`rk info`: what the input holds, as it was understood, or what a model is."""

import os
from collections.abc import Mapping
from typing import Any

import click

from rationalkernels.cli.reading import reading_options
from rationalkernels.cli.train import scope_text
from rationalkernels.support.errors import first_few

_WIDTH = 300


@click.command("info")
@click.argument("inputs", metavar="X...", nargs=-1, required=True)
@click.option(
    "--show", type=click.IntRange(0), default=5, metavar="N", help="How many best paths.  [default: 5]"
)
@reading_options
def command(inputs: tuple[str, ...], show: int, reading: dict[str, Any]) -> None:
    """Show what the input holds, or describe a model.

    Prints the input's format, sizes, vocabulary and weights, and the best paths of its first items. For a model of
    either kind, prints what it has learned, with which settings, and how it reads its input.
    """
    from rationalkernels.support import container

    models = [path for path in inputs if os.path.isfile(path) and container.begins_as_model(path)]
    for number, path in enumerate(models):
        facts = {"labeler": _of_labeler, "index": _of_index}.get(container.kind_of(path), _of_classifier)(
            path
        )
        if number:
            click.echo()
        _print_facts({title: _printable(fact) for title, fact in {"file": path, **facts}.items() if fact})
    if others := [path for path in inputs if path not in models]:
        if models:
            click.echo()
        _print_items(others, show, reading)


def _print_items(paths: list[str], show: int, reading: dict[str, Any]) -> None:
    from rationalkernels.formats.reading import options_from
    from rationalkernels.formats.summary import summary
    from rationalkernels.formats.writing.corpora import best_path_lines

    facts, corpus = summary(paths, options_from(**reading))
    _print_facts(facts)
    if show:
        click.echo("best paths:")
    for line in best_path_lines(corpus[:show]):
        click.echo("  " + _printable(line[:-1]))


def _print_facts(facts: Mapping[str, str]) -> None:
    for title, fact in facts.items():
        click.echo(f"{title + ':':<11} {fact}")


def _printable(text: str) -> str:
    """One short line. A file's control characters must not reach the terminal."""
    safe = "".join(
        sign if sign.isprintable() or sign == "\t" else repr(sign)[1:-1] for sign in text[: _WIDTH + 1]
    )
    return safe[:_WIDTH] + "…" if len(text) > _WIDTH else safe


def _settings(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value not in (None, []))


def _labels(labels: list[Any]) -> str:
    return f"{len(labels):,}: {first_few(labels, 12)}"


def _of_index(path: str) -> dict[str, str]:
    from rationalkernels.search import storage

    kernel, items = storage.load(path, None)
    return {
        "index": f"{len(items):,} items",
        "kernel": repr(kernel),
        "fields": ", ".join(items.fields),
        "reading": ", ".join(f"{name}={value}" for name, value in items.options.items()),
    }


def _of_classifier(path: str) -> dict[str, str]:
    from rationalkernels.learn.files import load_model

    model = load_model(path)
    fitted = model.fitted_
    reading = dict(fitted.reading)
    if reading.get("symbols"):
        reading["symbols"] = f"a table of {len(reading['symbols']):,}"
    is_multilabel = model.get_params().get("multilabel")
    kind = (
        "regression" if fitted.is_regression else "multilabel classifier" if is_multilabel else "classifier"
    )
    return {
        "model": f"{kind}, for `rk predict`" + ", with probabilities" * bool(fitted.calibration),
        "labels": "" if fitted.is_regression else _labels(fitted.classes.tolist()),
        "scope": "" if model.scope_column_ is None else scope_text(model),
        "kernel": repr(model.kernel_),
        "settings": _settings({"C": model.C_, "loss": fitted.loss, "solver": fitted.solver_name}),
        "fields": ", ".join(fitted.fields or ()),
        "reading": _settings(reading),
    }


def _of_labeler(path: str) -> dict[str, str]:
    from rationalkernels.labeling.storage import load_with_reading

    labeler, reading = load_with_reading(path)
    vectors = reading.pop("vectors", None)
    return {
        "model": "labeler, for `rk label predict`"
        + ", with probabilities" * bool(labeler.model_.calibration),
        "labels": _labels(labeler.classes_.tolist()),
        "settings": " ".join(repr(labeler).split()),
        "support": f"{len(labeler.model_.support):,} nodes",
        "vectors": vectors["path"] if vectors else "",
        "reading": _settings(reading),
    }
