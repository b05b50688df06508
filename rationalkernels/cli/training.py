"""The flags of the commands that train: `data_options` names the files, and `model_options` describes the model.

`estimator` builds the model that the flags describe.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import fields as field_flags
from rationalkernels.cli import flags

if TYPE_CHECKING:
    from rationalkernels.learn.estimator import SupportVectorMachine


def _costs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> Any:
    if given in ((), ("search",)):
        return given[0] if given else None
    from rationalkernels.learn.validation import SEARCHED_COSTS

    try:
        costs = [
            C for text in given for C in (SEARCHED_COSTS if text == "search" else map(float, text.split(",")))
        ]
    except ValueError:
        raise click.BadParameter("give a number, several such as 1,4,16, or `search`.") from None
    return costs if len(costs) > 1 else costs[0]


def _class_weight(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> Any:
    if given == ("balanced",):
        return "balanced"
    try:
        parts = (each.rsplit("=", 1) for each in given)
        return flags.by_name((label, float(weight)) for label, weight in parts) or None
    except ValueError:
        raise click.BadParameter("give `balanced`, or LABEL=WEIGHT.") from None


_data_flags = flags.together(
    click.argument("inputs", metavar="X...", nargs=-1, required=True),
    flags.labels,
    click.option(
        "--classes", "are_classes", is_flag=True, help="The labels are classes, even if they look otherwise."
    ),
    field_flags.field_options,
    click.option(
        "--groups",
        metavar="FILE|COLUMN",
        help="`key<TAB>group` lines, or a column of X. Folds keep each group, such as a speaker, whole.",
    ),
    click.option(
        "--dev",
        metavar="X",
        multiple=True,
        help="Held-out items on which to choose C and the threshold, in place of folds.",
    ),
    click.option(
        "--dev-labels", metavar="FILE", multiple=True, help="Their labels.  [default: those within them]"
    ),
    click.option("--dev-field", "dev_fields", metavar="NAME=FILE", multiple=True, help="Their fields."),
)

model_options = flags.together(
    click.option(
        "--multilabel", is_flag=True, help="A label cell holds any number of labels, separated by `;`."
    ),
    click.option("--regression", is_flag=True, help="The labels are numbers."),
    click.option(
        "-C",
        "--C",
        "C",
        metavar="C[,C...]",
        multiple=True,
        callback=_costs,
        help="The cost of a margin error. Of several, held-out items pick one; `search` tries five from 0.125 to 32.  "
        "[default: 2, or what suits the default kernel]",
    ),
    flags.cv("Print the error by cross-validation.  [default: 5, where something is chosen on folds]"),
    click.option("--refit", is_flag=True, help="Train on --dev too, once the choices have been made on it."),
    click.option(
        "--threshold", type=float, help="With --multilabel, the score that gives a label.  [default: tuned]"
    ),
    click.option(
        "--epsilon",
        type=float,
        help="With --regression, the error that costs nothing.  [default: 0.1 standard deviations]",
    ),
    click.option("--normalize/--no-normalize", default=True, help="Normalize the kernel.  [default: on]"),
    click.option(
        "--loss",
        type=click.Choice(["auto", "hinge", "squared_hinge"]),
        help="The SVM's loss.  [default: the hinge with -k and one class per item; otherwise its square]",
    ),
    click.option(
        "--class-weight",
        metavar="balanced|LABEL=W",
        multiple=True,
        callback=_class_weight,
        help="Make errors on some classes cost more.",
    ),
    click.option(
        "--rebalance/--no-rebalance",
        default=None,
        help="Raise the scores of very small classes, as far as held-out items favor it.  [default: on]",
    ),
    click.option(
        "--out-of-scope",
        metavar="LABEL[=N%]",
        help="Items with this label are examples of no class, and it is the answer where the best score is below a "
        "threshold. With =5%, that gives up 5% of the held-out items in scope, and needs no examples.",
    ),
    flags.calibrate,
    click.option(
        "--repair",
        type=click.Choice(["clip", "flip", "square"]),
        help="Repair a kernel that is not positive definite.",
    ),
    click.option(
        "--solver",
        type=click.Choice(["auto", "libsvm", "liblinear", "descent"]),
        help="LIBLINEAR works on the features, and the others on the Gram matrix.  [default: the cheapest]",
    ),
    click.option(
        "--landmarks",
        type=click.IntRange(min=1),
        metavar="N",
        help="Approximate the kernel from N items (Nyström), in memory linear in the items.",
    ),
    flags.jobs,
    flags.as_json,
)


def data_options(command: Callable[..., Any]) -> Any:
    """Add X and the flags for labels, fields, groups and a development set. They are passed as `files`."""

    @functools.wraps(command)
    def with_files(
        *,
        inputs: tuple[str, ...],
        labels: tuple[str, ...],
        by_file: bool,
        are_classes: bool,
        fields: dict[str, Any],
        groups: str | None,
        dev: tuple[str, ...],
        dev_labels: tuple[str, ...],
        dev_fields: tuple[str, ...],
        **others: Any,
    ) -> Any:
        if by_file and labels:
            raise click.UsageError("--label-by-file and --labels both give the labels. Give one of them.")
        if (dev_labels or dev_fields) and not dev:
            raise click.UsageError("--dev-labels and --dev-field describe the items of --dev. Give that too.")
        if others.get("refit") and not dev:
            raise click.UsageError("--refit trains on the items of --dev as well. Give that too.")
        if dev and (groups or others.get("cv")):
            raise click.UsageError(
                "--dev takes the place of folds, which --cv and --groups shape. Give one or the other."
            )
        if are_classes and others.get("regression"):
            raise click.UsageError("the labels cannot be both --classes and, for --regression, numbers.")
        from rationalkernels.learn.files import Labeled, TrainingFiles

        held = (
            Labeled(dev, dev_labels, field_flags.sources(dev_fields), by_file and not dev_labels)
            if dev
            else None
        )
        return command(
            files=TrainingFiles(Labeled(inputs, labels, fields, by_file), held, groups, are_classes), **others
        )

    return _data_flags(with_files)


def estimator(
    kernel: str | None, regression: bool, jobs: int | None, **values: Any
) -> "SupportVectorMachine":
    """The unfitted model of a KERNEL expression, or None for the default, and the values of `model_options`."""
    from rationalkernels.kernels.expression import parse
    from rationalkernels.learn.estimator import PlainSVM

    model = PlainSVM(regression)
    given = {
        name: value
        for name, value in values.items()
        if value is not None and (value is not False or name in ("normalize", "rebalance"))
    }
    for name in given.keys() - model.get_params().keys():
        raise click.UsageError(
            f"--{name.replace('_', '-')} {'does not go with' if regression else 'needs'} --regression."
        )
    return model.set_params(kernel=None if kernel is None else parse(kernel), n_jobs=jobs, **given)
