"""The parts of a report, as plain data for the template."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import matplotlib as mpl
from matplotlib.figure import Figure

from sbart_dist.errors import InputError
from sbart_dist.report.fits import Fit
from sbart_dist.report.labels import rejected_title
from sbart_dist.report.plots.check import plot_check
from sbart_dist.report.plots.densities import plot_densities, plot_quantiles
from sbart_dist.report.plots.diagnostics import plot_calibration, plot_importance
from sbart_dist.report.plots.style import NothingToPlotError
from sbart_dist.report.plots.survival import plot_survival
from sbart_dist.report.plots.traces import plot_rejected, plot_traces
from sbart_dist.store.records import DamagedChainError

_CAPTIONS: dict[Callable[[Fit], Figure], str] = {
    plot_densities: "Densities. Where the truth is unknown, each panel averages rows that have similar predictions.",
    plot_survival: "Survival and hazard for thirds of the rows, beside Kaplan-Meier curves.",
    plot_quantiles: "Quantiles along the most used numeric predictor, with the others at typical values.",
    plot_calibration: "Calibration. A hump means densities that are too wide; a U, too narrow.",
    plot_check: "Check against the training data: its statistics, beside those of data simulated from the fit.",
    plot_importance: "Predictor importance: how far the density moves when one is shuffled.",
}
_ABOUT_TRACES = "These parameters may mix more slowly than the density, which is what counts."


@dataclass
class Picture:
    caption: str
    uri: str
    inches: float


@dataclass
class HtmlTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest hold numbers


@dataclass
class Section:
    title: str
    notes: list[str] = field(default_factory=list)
    table: HtmlTable | None = None
    pictures: list[Picture] = field(default_factory=list)

    def draw(self, caption: str, plot: Callable[[], Figure]) -> None:
        """Add the plot if it applies. If what it needs is gone, such as a data file, say so instead."""
        try:
            figure = plot()
        except NothingToPlotError:
            return
        except (InputError, DamagedChainError) as error:
            if (note := f"Some plots are left out: {error}") not in self.notes:
                self.notes.append(note)
        else:
            self.pictures.append(Picture(caption, _data_uri(figure), figure.get_figwidth()))


@dataclass
class Page:
    title: str
    summary: str
    convergence: list[tuple[str, list[str]]]  # what has not converged, and the advice
    all_clear: str  # what to say if there is nothing to warn of
    problems: list[str]
    sections: list[Section]


def draw_fit(section: Section, fit: Fit, chains: Fit, chains_note: str = "") -> None:
    """Add the plots of one fit. Its traces may come from another replication."""
    for plot, caption in _CAPTIONS.items():
        section.draw(caption, partial(plot, fit))
    section.draw(f"{rejected_title([chains.rejected_kind])}{chains_note}.", partial(plot_rejected, chains))
    section.draw(f"Traces{chains_note}. {_ABOUT_TRACES}", partial(plot_traces, chains))


def with_error(mean: float, error: float = math.nan) -> str:
    """To the second digit of the error or, without one, to four digits."""
    if not math.isfinite(mean):
        return "" if math.isnan(mean) else str(mean)
    if not (math.isfinite(error) and error > 0):
        return f"{mean:,.0f}" if 1000 <= abs(mean) < 1e9 else f"{mean:.4g}"
    if not 1e-6 < error < 1e9:
        return f"{mean:.4g} ± {error:.2g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{mean:,.{decimals}f} ± {error:,.{decimals}f}"


def listed(values: Iterable[tuple[str, object]]) -> str:
    return ", ".join(f"{name}={value}" for name, value in values if value is not None)


def _data_uri(figure: Figure) -> str:
    """Text stays text, so the browser's fonts draw whatever letters matplotlib's own lacks."""
    buffer = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
