"""How the chains moved."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.report.fits import Subject, fit_of
from sbart_dist.report.labels import rejected_title
from sbart_dist.report.plots.style import COLOURS, ESTIMATE, NothingToPlotError, panels, plain

_MAX_TRACES, _MAX_POINTS = 6, 400


def plot_traces(subject: Subject, replication: int | None = None) -> Figure:
    """The kept draws of up to six scalar parameters, with a colour for each chain.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default the first that is finished.

    Returns
    -------
    matplotlib.figure.Figure
    """
    draws = fit_of(subject, replication).draws
    names = [name for name, values in draws.items() if values.dims == ("chain", "draw")][:_MAX_TRACES]
    if not names:
        raise NothingToPlotError("this sampler keeps no scalar parameter")
    figure, all_axes = panels(len(names), width=3.2 if len(names) > 1 else 4.7, height=1.7)
    for axes, name in zip(all_axes, names, strict=True):
        _draw_chains(axes, draws[name].to_numpy())
        axes.set_title(plain(name), fontsize=10)
    figure.supxlabel("draw", fontsize=10)
    return figure


def plot_rejected(subject: Subject, replication: int | None = None) -> Figure:
    """The rejected points, or their expectation: the trace in each chain, and the posterior after warm-up.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default the first that is finished.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = fit_of(subject, replication)
    if "rejected" not in fit.stats:
        raise NothingToPlotError("this sampler has no rejected points")
    rejected = fit.stats["rejected"].to_numpy()
    rejected = rejected[:, np.isfinite(rejected).any(axis=0)]  # under mcmc=auto, chains may end early
    title = rejected_title([fit.rejected_kind]).lower()
    kept = rejected[:, fit.warmup :]
    kept = kept[np.isfinite(kept)]
    if not kept.size:
        raise NothingToPlotError("no chain of this replication is finished")
    figure, (trace, histogram) = panels(2, width=4.8, height=2.0)
    _draw_chains(trace, rejected)
    trace.axvspan(0, fit.warmup, color="#eeeeee", zorder=0)
    trace.set(xlabel="iteration (warm-up shaded)", ylabel=title, ylim=(0, None))
    step = np.ceil((np.ptp(kept) + 1) / 40)  # whole, or some bins would hold more values than others
    counts, edges = np.histogram(kept, np.arange(kept.min(), kept.max() + step + 1, step) - 0.5, density=True)
    histogram.stairs(counts, edges, fill=True, color=ESTIMATE, alpha=0.7)
    histogram.set(xlabel=f"{title} (mean {kept.mean():,.0f})", ylabel="posterior", yticks=[])
    return figure


def _draw_chains(axes: Axes, chains: np.ndarray) -> None:
    shown = evenly_spaced(chains.shape[1], _MAX_POINTS)
    for chain, colour in zip(chains, COLOURS, strict=False):
        axes.plot(shown, chain[shown], color=colour, linewidth=0.6, alpha=0.85)
