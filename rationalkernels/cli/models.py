"""What the commands on models share: the flags --jobs and --label-by-file, and `load`."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rationalkernels.learn.estimator import SupportVectorMachine

jobs_option = click.option("-j", "--jobs", type=int, metavar="N", help="The number of cores.  [default: all]")
by_file_option = click.option(
    "--label-by-file",
    "by_file",
    is_flag=True,
    help="Each file or folder of X is a class, named after it, or as LABEL=FILE says.",
)


def load(path: str, jobs: int | None = None) -> "SupportVectorMachine":
    """Load a model that will use `jobs` cores."""
    from rationalkernels.learn.files import load_model

    return load_model(path).set_params(n_jobs=jobs)
