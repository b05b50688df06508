"""`draw_logo`: a sequence logo of importance, by Logomaker (Tareen and Kinney 2020)."""

import math

import numpy as np

from rationalkernels.learn import plots
from rationalkernels.support.errors import InputError, LimitError
from rationalkernels.support.files import PathLike
from rationalkernels.support.packages import require_package

_LINE_LENGTH = 100
_MOST_LETTERS = 3000
_COLORS = {"A": "#109648", "C": "#255c99", "G": "#f7a01b", "T": "#d62839", "U": "#d62839"}


def check_drawable(path: PathLike) -> None:
    """Raise the errors that the path or a missing package would, so call it before long work."""
    plots.format_of(path)
    require_package("logomaker", "sequence logos need logomaker")


def draw_logo(letters: list[str], values: np.ndarray, title: str, path: PathLike) -> None:
    """Draw lines of letters on one scale. Those that speak against the class hang below the axis."""
    check_drawable(path)
    if not letters or any(len(letter) > 1 for letter in letters):
        raise InputError("a logo needs a sequence of single letters. Color other items with --plot.")
    if len(letters) > _MOST_LETTERS:
        raise LimitError(f"a logo shows up to {_MOST_LETTERS:,} letters, not {len(letters):,}. Give a part.")
    from logomaker import Glyph

    lines = math.ceil(len(letters) / _LINE_LENGTH)
    width = math.ceil(len(letters) / lines)
    colors = _COLORS if set(letters) <= {*_COLORS, "N"} else {}
    margin = 0.05 * np.abs(values).max() or 1
    limits = min(values.min(), 0) - margin, max(values.max(), 0) + margin
    with plots.figure_for(path, max(6.5, 1 + 0.12 * width), 0.7 + 1.5 * lines) as figure:
        rows = figure.subplots(lines, squeeze=False)[:, 0]
        for line, axes in enumerate(rows):
            axes.set(xlim=(line * width + 0.5, (line + 1) * width + 0.5), ylim=limits, ylabel="importance")
            axes.axhline(0, color="#828282", linewidth=0.5)
            axes.spines[["top", "right"]].set_visible(False)
            axes.xaxis.get_major_locator().set_params(integer=True)
        for place, (letter, value) in enumerate(zip(letters, values.tolist(), strict=True)):
            if value and letter.isprintable() and not letter.isspace():
                color = colors.get(letter, "#055ac8" if value > 0 else "#c82814")
                axes = rows[place // width]
                glyph = Glyph(
                    place + 1, letter, min(value, 0), max(value, 0), axes, color=color, flip=value < 0
                )
                glyph.patch.set_in_layout(False)
        rows[0].set_title(title, loc="left", fontsize=10)
        rows[-1].set_xlabel("position")
