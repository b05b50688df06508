"""`rk train`: an SVM from labeled items."""

import os
from typing import Any

import click

from rationalkernels.cli import console
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.files import check_writable

_SEARCHED_COSTS = (0.125, 0.5, 2.0, 8.0, 32.0)


def _costs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[float]:
    try:
        return [
            C
            for text in given
            for C in (_SEARCHED_COSTS if text == "search" else map(float, text.split(",")))
        ]
    except ValueError:
        raise click.BadParameter("give a number, several such as 1,4,16, or `search`.") from None


def _class_weight(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> Any:
    if given == ("balanced",):
        return "balanced"
    try:
        return {label: float(weight) for label, weight in (each.rsplit("=", 1) for each in given)} or None
    except ValueError:
        raise click.BadParameter("give `balanced`, or LABEL=WEIGHT.") from None


@click.command("train")
@click.argument("inputs", metavar="X...", nargs=-1, required=True)
@click.option("--labels", metavar="FILE", help="`key<TAB>label` lines.  [default: the labels within X]")
@click.option(
    "-k",
    "--kernel",
    metavar="KERNEL",
    help="An expression or a grammar file.  [default: damped gappy bigrams; n-grams for characters]",
)
@click.option("-o", "--output", metavar="MODEL", required=True, help="The model file to write.")
@click.option(
    "-C",
    "--C",
    "costs",
    metavar="C[,C...]",
    multiple=True,
    callback=_costs,
    help="The cost of a margin error. Of several, cross-validation picks one; `search` tries "
    f"{', '.join(f'{C:g}' for C in _SEARCHED_COSTS)}.  [default: 2]",
)
@click.option(
    "--cv",
    type=click.IntRange(min=2),
    metavar="FOLDS",
    help="Print the error by cross-validation.  [default: 5, where -C or --probability needs folds]",
)
@click.option("--normalize/--no-normalize", default=True, help="Normalize the kernel.  [default: on]")
@click.option(
    "--class-weight",
    metavar="balanced|LABEL=W",
    multiple=True,
    callback=_class_weight,
    help="Make errors on some classes cost more.",
)
@click.option("--probability", is_flag=True, help="Calibrate probabilities, for `rk predict --probability`.")
@click.option(
    "--repair",
    type=click.Choice(["clip", "flip", "square"]),
    help="Repair a kernel that is not positive definite.",
)
@click.option(
    "--solver",
    type=click.Choice(["auto", "libsvm", "liblinear"]),
    default="auto",
    help="On the Gram matrix, or on the features.  [default: the cheaper]",
)
@click.option("-j", "--jobs", "n_jobs", type=int, metavar="N", help="The number of cores.  [default: all]")
@reading_options
@console.verbose_option
def command(
    inputs: tuple[str, ...],
    labels: str | None,
    kernel: str | None,
    output: str,
    costs: list[float],
    cv: int | None,
    reading: dict[str, Any],
    **settings: Any,
) -> None:
    """Train a classifier on labeled items.

    It is an SVM on the normalized kernel, with each class against the rest.
    """
    check_writable(output)
    sources = [path for path in (*inputs, labels, kernel, reading.get("symbols")) if path]
    if os.path.isfile(output) and any(
        os.path.isfile(path) and os.path.samefile(path, output) for path in sources
    ):
        raise click.UsageError(f"{output} is one of the inputs. Give -o another name.")

    from rationalkernels.kernels.expression import parse
    from rationalkernels.learn import RationalSVC
    from rationalkernels.learn.files import fit_files

    model = RationalSVC(None if kernel is None else parse(kernel), cv=cv or 5, **settings)
    costs = costs or [model.get_params()["C"]]
    model.set_params(C=costs if cv or len(costs) > 1 else costs[0])
    items = fit_files(model, inputs, labels, reading, console.progress)
    model.save(output)

    if model.cv_results_:
        print("C\terror\tat 30% rejection")
        for C, error, at_30 in zip(*model.cv_results_.values(), strict=True):
            print(f"{C:g}\t{error:.2%}\t{at_30:.2%}")
    console.say(
        f"wrote {output}: {len(items):,} items, {len(model.classes_):,} classes, {model.kernel_!r}, C={model.C_:g}"
    )
