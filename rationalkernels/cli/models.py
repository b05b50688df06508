"""What `rk predict`, `rk evaluate` and `rk explain` share: the --jobs flag, and `load`."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rationalkernels.learn import RationalSVC

jobs_option = click.option("-j", "--jobs", type=int, metavar="N", help="The number of cores.  [default: all]")


def load(path: str, jobs: int | None = None) -> "RationalSVC":
    """Load a classifier that will use `jobs` cores."""
    from rationalkernels.learn import RationalSVC

    return RationalSVC.load(path).set_params(n_jobs=jobs)
