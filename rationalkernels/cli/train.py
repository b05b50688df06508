"""`rk train`: an SVM from labeled items."""

import json
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags, training
from rationalkernels.cli.evaluate import FIGURES
from rationalkernels.cli.reading import reading_options

if TYPE_CHECKING:
    from rationalkernels.learn.estimator import SupportVectorMachine
    from rationalkernels.learn.files import TrainingFiles


@click.command("train")
@click.option(
    "-k",
    "--kernel",
    metavar="KERNEL",
    help="An expression or a grammar file.  [default: one that suits words, characters, DNA or proteins]",
)
@flags.output("The model file to write.", "MODEL", required=True)
@training.data_options
@training.model_options
@reading_options
def command(
    files: "TrainingFiles",
    kernel: str | None,
    output: str,
    as_json: bool,
    reading: dict[str, Any],
    **values: Any,
) -> None:
    """Train a classifier or a regression on labeled items.

    It is an SVM on the normalized kernel, with each class or label against the rest. With no -k, it learns the
    weights of the default kernel's terms, and whether each field is added or multiplied.
    """
    from rationalkernels.learn.files import fit_and_count, read_training

    model = training.estimator(kernel, **values)
    examples, dev = read_training(model, files, reading)
    count = fit_and_count(model, examples, dev, console.progress, validate=values["cv"] is not None)
    model.save(output)

    table = model.cv_results_ or {}
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if as_json:
        print(json.dumps(rows, indent=2))
    elif rows:
        print("\t".join(FIGURES[name][0] for name in table))
        for row in rows:
            print("\t".join(format(value, FIGURES[name][1]) for name, value in row.items()))
    console.say(f"wrote {output}: {count:,} items, {summary(model)}")


def summary(model: "SupportVectorMachine") -> str:
    """What a fitted model has learned, and how."""
    fitted = model.fitted_
    parameters = model.get_params(deep=False)
    if fitted.is_regression:
        learned = "a regression"
    else:
        learned = f"{len(fitted.classes):,} {'labels' if parameters['multilabel'] else 'classes'}"
    parts = [learned, repr(model.kernel_), f"C={model.C_:g}"]
    if fitted.loss == "squared_hinge":
        parts.append("squared hinge")
    if parameters.get("multilabel"):
        parts.append(f"threshold {fitted.threshold:g}")
    if model.scope_column_ is not None:
        parts.append(scope_text(model))
    if parameters["landmarks"]:
        parts.append(f"up to {parameters['landmarks']:,} landmarks")
    return ", ".join(parts)


def scope_text(model: "SupportVectorMachine") -> str:
    """The label that is out of scope, and its threshold."""
    column = model.scope_column_
    assert column is not None
    return f"{model.fitted_.classes.tolist()[column]!r} below a score of {model.intercept_[column]:.3g}"
