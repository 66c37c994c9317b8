"""What the analysis scripts share: their arguments, Markdown tables and small figures."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from sbart_dist import InputError, open_study
from sbart_dist.results.study import Study

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def colour(index: int) -> str:
    """From a palette that colour-blind readers can tell apart."""
    return _COLOURS[index % len(_COLOURS)]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--figures", type=Path, metavar="DIR", help="where to write PNG files (default: none)"
    )
    return parser


def study_and_figures(description: str | None) -> tuple[Study, Path | None]:
    parser = parser_for(description)
    parser.add_argument(
        "study", nargs="+", metavar="STUDY", help="the output of sbart-dist run, or of several runs"
    )
    args = parser.parse_args()
    try:
        study = open_study(args.study)
    except InputError as error:
        parser.error(str(error))
    if not all(setting.scores for setting in study.settings):
        parser.error("some settings have no finished replication yet")
    if not study.status().is_complete:
        print("The study is unfinished; these results are of its finished replications.", file=sys.stderr)
    return study, args.figures


def print_table(title: str, rows: Sequence[dict[str, object]]) -> None:
    header = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[Sequence[object]] = [header, ["---"] * len(header)]
    lines += [[row.get(name, "") for name in header] for row in rows]
    print(f"{title}\n")
    for line in lines:
        print("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |")
    print()


def mean_and_error(values: pd.Series, decimals: int = 3) -> str:
    values = values.dropna()
    if values.empty:
        return ""
    error = f" ± {values.sem():,.{decimals}f}" if len(values) > 1 and np.isfinite(values).all() else ""
    return f"{values.mean():,.{decimals}f}{error}"


def interval(draws: np.ndarray, decimals: int = 2) -> str:
    """The median and the central 95%."""
    return "{:.{d}f} [{:.{d}f}, {:.{d}f}]".format(*np.quantile(draws, [0.5, 0.025, 0.975]), d=decimals)


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **shared: bool
) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)  # type: ignore[call-overload]
    for one in axes.flat:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, folder: Path | None, name: str) -> None:
    """With a palette, which makes the file a third of the size."""
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{name}.png"
        figure.savefig(path, dpi=110)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)
        print(f"Wrote {path}", file=sys.stderr)
