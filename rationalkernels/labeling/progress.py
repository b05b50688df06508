"""Progress reports for work in stages: `stage` reports one of them, and `quiet` reports nothing."""

from rationalkernels.support.threads import Progress

STEPS = 10_000
"""The total that `stage` reports for the whole work."""


def quiet(done: int, total: int) -> None:
    """Ignore a progress report."""


def stage(progress: Progress, start: float, stop: float) -> Progress:
    """A function that reports one stage to `progress`, as the share of the whole from `start` to `stop`."""

    def report(done: int, total: int) -> None:
        share = start + (stop - start) * done / total
        progress(round(STEPS * share), STEPS)

    return report
