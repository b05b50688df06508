"""`plot_curves`: error against rejection as in the paper's figure, ROC, and precision against recall.

`figure_for` opens any figure, and writes it atomically.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rationalkernels.support.errors import InputError
from rationalkernels.support.files import PathLike, atomic_bytes, check_writable
from rationalkernels.support.packages import require_package

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rationalkernels.learn.evaluation import Evaluation

_MOST_REJECTED = 0.6
_STYLES = ("-", "--", "-.", ":")


def format_of(path: PathLike) -> str:
    """The picture's format. It raises the errors that `figure_for` would, so call it before long work."""
    format = os.path.splitext(path)[1][1:].lower()
    if format not in ("svg", "png", "pdf"):
        raise InputError(f"{path}: is not the name of a picture. End it in .svg, .png or .pdf.")
    require_package("matplotlib", "plots need matplotlib")
    check_writable(path)
    return format


@contextmanager
def figure_for(path: PathLike, width: float, height: float) -> Iterator["Figure"]:
    """A figure of so many inches, which is then written as .svg, .png or .pdf."""
    format = format_of(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Dollar signs in a name are not math, and the same curves give the same file.
    with rc_context({"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "rk"}):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomic_bytes(path) as stream:
            figure.savefig(
                stream, format=format, dpi=150, metadata={"Date": None} if format == "svg" else None
            )


def _rejection(axes: Any, result: "Evaluation", style: str) -> tuple[Any, str]:
    """Draw one model's curve. Return its line, and what the legend says after the model's name."""
    rates, errors = result.curve()
    shown = rates <= _MOST_REJECTED
    axes.set(xlabel="items rejected", ylabel="error among the rest", xlim=(0, _MOST_REJECTED))
    return axes.plot(rates[shown], errors[shown], style)[0], ""


def _roc(axes: Any, result: "Evaluation", style: str) -> tuple[Any, str]:
    from sklearn.metrics import roc_curve

    assert result.ranking is not None
    false, true, _ = roc_curve(result.ranking.is_positive, result.ranking.scores)
    axes.set(xlabel="false positive rate", ylabel="true positive rate", xlim=(-0.01, 1), ylim=(0, 1.01))
    return axes.plot(false, true, style)[0], f", AUC {result.auc:.3f}"


def _precision_recall(axes: Any, result: "Evaluation", style: str) -> tuple[Any, str]:
    from sklearn.metrics import precision_recall_curve

    assert result.ranking is not None
    precision, recall, _ = precision_recall_curve(result.ranking.is_positive, result.ranking.scores)
    axes.set(
        xlabel=f"recall of {result.ranking.positive}", ylabel="precision", xlim=(0, 1.01), ylim=(0, 1.01)
    )
    (line,) = axes.plot(recall, precision, style, drawstyle="steps-post")
    return line, f", average precision {result.average_precision:.3f}"


_CURVES = {
    "rejection": (_rejection, "best"),
    "roc": (_roc, "lower right"),
    "pr": (_precision_recall, "lower left"),
}
"""What draws each kind of curve, and where its legend goes."""


def plot_curves(
    results: Sequence[tuple[str, "Evaluation"]], path: PathLike, curves: Sequence[str] = ("rejection",)
) -> None:
    """Draw a panel for each kind of curve, with a line for each named evaluation."""
    with figure_for(path, 1.8 + 4.6 * len(curves), 4.2) as figure:
        from matplotlib.ticker import PercentFormatter

        for axes, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
            draw, corner = _CURVES[curve]
            lines = {}
            for number, (name, result) in enumerate(results):
                line, figure_text = draw(axes, result, _STYLES[number % len(_STYLES)])
                lines[line] = f" {name}{figure_text}"  # The space keeps `_name` shown.
            axes.legend(lines.keys(), lines.values(), loc=corner, frameon=False)
            axes.set_ylim(bottom=0)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(PercentFormatter(1))
            axes.grid(alpha=0.3)
            axes.spines[["top", "right"]].set_visible(False)
