"""What the figures share. None uses pyplot, so they need no screen and can be made on any thread."""

import math
import textwrap

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbart_dist.errors import InputError

# Okabe and Ito's colours, which stay distinct with colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
ESTIMATE, TRUTH, DATA = COLOURS[0], COLOURS[1], "#b4b4b4"


class NothingToPlotError(InputError):
    """The plot does not apply to this method or this data, or its results are not in yet."""


def panels(
    count: int = 1, columns: int = 3, width: float = 3.2, height: float = 2.4
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes of about that size in inches, in rows of at most `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(columns * width, rows * height + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize=9)
        one.locator_params(nbins=5)
    return figure, axes


def plain(text: object, width: int = 40, lines: int = 2) -> str:
    """A user's text, wrapped to fit, and such that matplotlib draws it as it is and not as mathematics."""
    printable = "".join(character if character.isprintable() else " " for character in str(text))
    wrapped = textwrap.wrap(printable, width)
    shown = "\n".join(wrapped[:lines]) + ("…" if len(wrapped) > lines else "")
    return "\n".join(line.replace("$", r"\$") for line in shown.split("\n"))


def add_legend(figure: Figure, entries: dict[str, Artist], columns: int = 4) -> None:
    labels = [plain(label) for label in entries]
    figure.legend(
        list(entries.values()), labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )


def label_rows(axes: Axes, labels: list[str], width: int = 40) -> None:
    """Name the rows at 0, 1, ..., from the top down."""
    axes.set_yticks(range(len(labels)), [plain(label, width) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)
