"""Empty figures in one style, and their pictures. Nothing here touches pyplot's state."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femsteady.report.writing.prose import one_line

# Okabe and Ito's colours, which stay apart under colour blindness, then three of Paul Tol's.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288"),
)
GREY = "#777777"
LINE_STYLES: dict[str, Any] = {"stable": "solid", "unstable": "dashed", "undecided": "dotted"}

_DOTS_PER_INCH = 200
_MOST_DOTS = 3200  # along a picture's longer side
_LETTERS_PER_INCH = 11


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", 110)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def literal(text: str) -> str:
    """Users' text, which Matplotlib must not read as TeX, nor drop from a legend for its "_"."""
    escaped = one_line(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    count: int = 1,
    columns: int | None = None,
    title: str = "",
    size: tuple[float, float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure with this many axes, row by row. `size` is that of one, in inches."""
    columns = columns or (count if count <= 3 else int(np.ceil(np.sqrt(count))))
    rows = -(-count // columns)
    width, height = size or ((6.0, 3.8) if count == 1 else (3.6, 2.7))
    across = max(columns * width, 4.0)
    lines = textwrap.wrap(title, int(_LETTERS_PER_INCH * across), max_lines=3)
    figure = NotebookFigure((across, rows * height + 0.3 * len(lines)), layout="constrained")
    if lines:
        figure.suptitle("\n".join(map(literal, lines)), fontsize=11)
    every = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    return figure, every


def rendered(figure: Figure, kind: str, dots_per_inch: float = _DOTS_PER_INCH) -> bytes:
    """The content of a file of that kind, such as "png"."""
    buffer = io.BytesIO()
    resolution = min(dots_per_inch, _MOST_DOTS / max(figure.get_size_inches()))
    # Without its date, the same figure makes the same file.
    dateless: dict[str, Any] = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a letter that the font lacks
        figure.savefig(buffer, format=kind, dpi=resolution, bbox_inches="tight", **dateless)
    return buffer.getvalue()
