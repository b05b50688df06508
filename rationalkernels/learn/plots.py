"""`plot_rejection`: error against rejection, a curve for each model, as in the paper's figure."""

import os
from collections.abc import Sequence

from rationalkernels.learn.evaluation import Evaluation
from rationalkernels.support.errors import InputError
from rationalkernels.support.files import PathLike, atomic_bytes, check_writable
from rationalkernels.support.packages import require_package

_MOST_REJECTED = 0.6
_STYLES = ("-", "--", "-.", ":")


def format_of(path: PathLike) -> str:
    """The picture's format. It raises the errors that `plot_rejection` would, so call it before long work."""
    format = os.path.splitext(path)[1][1:].lower()
    if format not in ("svg", "png", "pdf"):
        raise InputError(f"{path}: is not the name of a picture. End it in .svg, .png or .pdf.")
    require_package("matplotlib", "plots need matplotlib")
    check_writable(path)
    return format


def plot_rejection(results: Sequence[tuple[str, Evaluation]], path: PathLike) -> None:
    """Draw a curve for each named evaluation, as .svg, .png or .pdf."""
    format = format_of(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    # Dollar signs in a name are not math, and the same curves give the same file.
    with rc_context({"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "rk"}):
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        axes = figure.subplots()
        lines = []
        for number, (_, result) in enumerate(results):
            rates, errors = result.curve()
            shown = rates <= _MOST_REJECTED
            lines += axes.plot(rates[shown], errors[shown], _STYLES[number % len(_STYLES)])
        axes.legend(
            lines, [f" {name}" for name, _ in results], frameon=False
        )  # The space keeps `_name` shown.
        axes.set(
            xlabel="items rejected", ylabel="error among the rest", xlim=(0, _MOST_REJECTED), ylim=(0, None)
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        with atomic_bytes(path) as stream:
            figure.savefig(
                stream, format=format, dpi=150, metadata={"Date": None} if format == "svg" else None
            )
