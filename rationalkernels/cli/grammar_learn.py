"""`rk grammar learn`: a grammar's weights, from pairs that should match or from classes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rationalkernels.cli import console, flags, guard
from rationalkernels.cli import fields as field_flags
from rationalkernels.cli.reading import reading_options
from rationalkernels.formats.options import DECLARATIONS

if TYPE_CHECKING:
    from rationalkernels.grammar_learning.function import Matched
    from rationalkernels.grammar_learning.result import LearnedGrammar


@click.command("learn")
@click.argument("kernel")
@click.argument("inputs", metavar="[X]...", nargs=-1)
@click.option("--pairs", metavar="FILE", help="`query<TAB>its match` lines, in place of X.")
@click.option(
    "--among",
    metavar="X",
    multiple=True,
    help="With --pairs, further items that a match should rank above.  [default: only the other matches]",
)
@flags.labels
@click.option(
    "--classes", "are_classes", is_flag=True, help="The labels are classes, even if they look otherwise."
)
@field_flags.field_options
@click.option(
    "--dev", metavar="X", help="Held-out pairs or items, on which to stop.  [default: a fifth, up to 3,000]"
)
@click.option(
    "--dev-labels", metavar="FILE", multiple=True, help="Their labels.  [default: those within them]"
)
@click.option("--dev-field", "dev_fields", metavar="NAME=FILE", multiple=True, help="Their fields.")
@flags.output("The .fst file to write.", required=True)
@flags.top("weights to list", 20)
@flags.jobs
@reading_options
def command(
    kernel: str,
    inputs: tuple[str, ...],
    pairs: str | None,
    among: tuple[str, ...],
    dev: str | None,
    output: str,
    top: int,
    jobs: int | None,
    reading: dict[str, Any],
    **labeling: Any,
) -> None:
    """Learn a grammar's weights from pairs or from classes.

    With --pairs, each query's match should rank first. With labeled items X, the kernel should suit an SVM. OUT can be
    used as a KERNEL, and keeps the starting weights if learning does not help on the held-out examples. The weights
    that moved most are printed.
    """
    if bool(pairs) == bool(inputs):
        raise click.UsageError("give either labeled items X or --pairs FILE.")
    if pairs and any(labeling.values()):
        raise click.UsageError(
            "labels and fields describe the items X, and --pairs has none. Drop those flags."
        )
    if among and not pairs:
        raise click.UsageError("--among lists rivals for the matches of --pairs. Drop it, or give that.")
    from rationalkernels.formats.reading import read
    from rationalkernels.grammar_learning.function import from_classes, from_pairs, learnable
    from rationalkernels.grammar_learning.result import grammar_paths
    from rationalkernels.kernels.expression import parse

    parsed = learnable(parse(kernel))
    paths = grammar_paths(parsed, output)
    for path in paths[1:]:
        guard.claim(path)
    with console.progress("learning") as progress:
        if pairs:
            held = _read_matched(dev, reading) if dev else None
            others = read(among, **reading) if among else None
            learned = from_pairs(parsed, _read_matched(pairs, reading), held, others, jobs, progress)
        else:
            examples, held_examples = _read_examples(inputs, dev, reading, **labeling)
            learned = from_classes(parsed, examples, held_examples, jobs, progress)
    saved = learned.save(output)
    _report(learned, top, "the match ranks first" if pairs else "the class is right")
    if saved.operands or saved.get_params().get("reverse_complement"):
        console.say(f"wrote {', '.join(paths)}. The whole kernel is {saved!r}")
    else:
        console.say(f"wrote {output}")


def _read_matched(path: str, reading: dict[str, Any]) -> "Matched":
    from rationalkernels.formats.items import corpus
    from rationalkernels.formats.text.pairs import read_pairs

    kept = {name: value for name, value in reading.items() if DECLARATIONS[name].is_kept}
    sides = read_pairs(path, reading.get("encoding"))
    queries, matches = (replace(corpus(side, **kept), source=path) for side in sides)
    return queries, matches


def _read_examples(
    inputs: tuple[str, ...],
    dev: str | None,
    reading: dict[str, Any],
    labels: tuple[str, ...],
    by_file: bool,
    are_classes: bool,
    fields: dict[str, Any],
    dev_labels: tuple[str, ...],
    dev_fields: tuple[str, ...],
) -> Any:
    from rationalkernels.learn.estimator import PlainSVM
    from rationalkernels.learn.files import Labeled, TrainingFiles, read_training

    if by_file and labels:
        raise click.UsageError("--label-by-file and --labels both give the labels. Give one of them.")
    if (dev_labels or dev_fields) and not dev:
        raise click.UsageError("--dev-labels and --dev-field describe the items of --dev. Give that too.")
    held = (
        Labeled([dev], dev_labels, field_flags.sources(dev_fields), by_file and not dev_labels)
        if dev
        else None
    )
    files = TrainingFiles(Labeled(inputs, labels, fields, by_file), held, None, are_classes)
    return read_training(PlainSVM(False), files, reading)


def _report(learned: "LearnedGrammar", top: int, success: str) -> None:
    if not learned.helped:
        return
    click.echo("before\tafter\tarc")
    for arc, before, after in learned.moved[: top or None]:
        click.echo(f"{before:.3g}\t{after:.3g}\t{arc}")
    console.say(
        f"{success} for {learned.after:.1%} of {learned.held_out:,} held-out examples, and with the starting weights "
        f"for {learned.before:.1%}"
    )
