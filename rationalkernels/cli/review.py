"""`rk review`: the items whose label is most in doubt, or those most worth labeling next."""

import json
from typing import Any

import click

from rationalkernels.cli import console, flags
from rationalkernels.cli.evaluate import item_line
from rationalkernels.cli.fields import field_options
from rationalkernels.cli.reading import reading_options
from rationalkernels.support.files import atomic_text


@click.command("review")
@click.argument("model_path", metavar="MODEL")
@click.argument("inputs", metavar="X...", nargs=-1, required=True)
@flags.labels
@click.option("--unlabeled", is_flag=True, help="Ignore the labels within X.")
@click.option(
    "--top",
    type=click.IntRange(0),
    metavar="N",
    help="How many items; 0 for all.  [default: the labels that are contradicted; for a regression or no labels, 20]",
)
@field_options
@flags.as_json
@flags.results
@flags.jobs
@reading_options
def command(
    model_path: str,
    inputs: tuple[str, ...],
    labels: tuple[str, ...],
    by_file: bool,
    unlabeled: bool,
    top: int | None,
    fields: dict[str, Any],
    as_json: bool,
    output: str,
    jobs: int | None,
    reading: dict[str, Any],
) -> None:
    """List doubtful labels, or the items to label next.

    With labels, prints `key<TAB>label<TAB>predicted<TAB>doubt<TAB>text` lines, the most doubtful first. Items that the
    model was trained on are scored in folds, which takes about as long as `rk train --cv 5`. Without labels, prints
    `key<TAB>predicted<TAB>confidence<TAB>text` for items that are uncertain, typical, and unlike each other.
    """
    if bool(labels) + by_file + unlabeled > 1:
        raise click.UsageError(
            "--labels, --label-by-file and --unlabeled exclude each other. Give one of them."
        )
    from rationalkernels.learn import files

    model = files.load_model(model_path).set_params(n_jobs=jobs)
    labeled = files.Labeled(inputs, labels, fields, by_file)
    rows = files.review_files(model, labeled, reading, console.progress, top, unlabeled)
    if not rows:
        console.say("there is nothing to review")
    with atomic_text(output) as stream:
        for row in rows:
            print(json.dumps(row, ensure_ascii=False) if as_json else item_line(row), file=stream)
