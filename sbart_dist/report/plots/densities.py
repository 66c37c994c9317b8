"""Fitted densities with their bands, against the truth or the data."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sbart_dist.data.typical import typical_rows
from sbart_dist.errors import InputError
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.report.fits import Fit, ReplicationFit, Subject, effects_of, fit_of, representatives
from sbart_dist.report.plots.point_masses import Masses, bin_edges, density_and_masses, draw_masses
from sbart_dist.report.plots.style import DATA, ESTIMATE, TRUTH, NothingToPlotError, add_legend, panels, plain

_PANELS, _MAX_PANELS = 6, 24
_MIN_GROUP = 50  # rows, for a histogram that has a shape
_MAX_ROWS = 2000
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


class _Panel(NamedTuple):
    title: str
    draws: np.ndarray  # (draws, grid); a single row for a method with no draws
    masses: Masses
    truth: np.ndarray | None = None
    observed: np.ndarray | None = None


def plot_densities(subject: Subject, replication: int | None = None, X: pd.DataFrame | None = None) -> Figure:
    """The mean of f(y | x) with its pointwise 95% band, at each row of `X`.

    With no `X`, at six held-out rows beside the truth. Where that is unknown, rows are grouped by their
    predicted median, and each group's average density lies over the histogram of its y.
    A point mass is a stem, with its probability written beside it.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default the first that is finished.
    X : pandas.DataFrame, optional
        Up to 24 rows, each of which gets a panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = fit_of(subject, replication)
    if X is not None:
        shown = _at_rows(fit, X)
    else:
        shown = _against_data(fit) if fit.data.truth is None else _against_truth(fit, fit.data.truth)
    figure, all_axes = panels(len(shown), width=3.2 if len(shown) > 1 else 4.7)
    legend: dict[str, Artist] = {}
    for axes, panel in zip(all_axes, shown, strict=True):
        legend |= _draw(axes, fit, panel)
    add_legend(figure, legend)
    figure.supxlabel(plain(fit.outcome), fontsize=10)
    figure.supylabel("density", fontsize=10)
    return figure


def plot_quantiles(subject: Subject, replication: int | None = None, against: str | None = None) -> Figure:
    """Conditional quantiles along a numeric predictor, by default the most used, over the training rows.

    The other predictors are held at their medians or commonest values.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default the first that is finished.
    against : str, optional
        The numeric predictor.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = fit_of(subject, replication)
    X, y = fit.data.X, fit.data.y
    numeric = [name for name in X.select_dtypes("number") if X[name].nunique() > 1]
    if against is None:
        against = next((name for name in effects_of(fit).index if name in numeric), None)
        if against is None:
            raise NothingToPlotError("no predictor is a number that varies")
    elif against not in numeric:
        raise InputError(f"{against!r} is not a numeric predictor that varies")
    start, stop = X[against].astype(float).quantile([0.005, 0.995])
    along = np.linspace(start, stop, 60)
    rows = typical_rows(X, len(along))
    rows[against] = along
    lowest, low, median, high, highest = fit.posterior.quantiles(rows, _LEVELS).T

    figure, [axes] = panels(width=4.7, height=3.0)
    some = evenly_spaced(len(y), _MAX_ROWS)
    some = some if fit.data.y_upper is None else some[(y == fit.data.y_upper)[some]]
    axes.plot(X[against].astype(float).iloc[some], y[some], ".", color=DATA, markersize=3, rasterized=True)
    legend: dict[str, Artist] = {"median": axes.plot(along, median, color=ESTIMATE, zorder=4)[0]}
    for name, ends, alpha in (("50% of y", (low, high), 0.35), ("90% of y", (lowest, highest), 0.15)):
        legend[name] = axes.fill_between(along, *ends, color=ESTIMATE, alpha=alpha, linewidth=0, zorder=3)
    add_legend(figure, legend)
    axes.set(xlabel=plain(against), ylabel=plain(fit.outcome))
    return figure


def _at_rows(fit: Fit, X: pd.DataFrame) -> list[_Panel]:
    if not isinstance(X, pd.DataFrame) or not 1 <= len(X) <= _MAX_PANELS:
        raise InputError(f"X must be a pandas data frame of 1 to {_MAX_PANELS} rows")
    draws, masses = density_and_masses(fit.posterior, X, fit.data.grid)
    varying = [name for name in X if X[name].nunique(dropna=False) > 1][:3] or list(X)[:3]
    return [_Panel(_describe(X[varying], row), draws[:, row], masses.of([row])) for row in range(len(X))]


def _against_truth(fit: Fit, truth: np.ndarray) -> list[_Panel]:
    X = fit.data.X_test
    rows = representatives(np.arange(len(X)), _PANELS)
    draws, masses = _density_draws(fit, rows)
    titles = [_describe(X.iloc[:, :2], row) + (", …" if X.shape[1] > 2 else "") for row in rows]
    return [_Panel(titles[k], draws[:, k], masses.of([k]), truth[row]) for k, row in enumerate(rows)]


def _against_data(fit: Fit) -> list[_Panel]:
    data = fit.data
    rows = evenly_spaced(len(data.y_test), _MAX_ROWS)
    if isinstance(fit, ReplicationFit) and not fit.has_draws:
        medians = np.array([_quantiles(data.grid, density, 0.5) for density in fit.stored_density[rows]])
    else:
        medians = fit.posterior.quantiles(data.X_test.iloc[rows], [0.5])[:, 0]
    groups = np.array_split(np.argsort(medians), int(np.clip(len(rows) // _MIN_GROUP, 1, _PANELS)))
    shown = []
    for group in groups:
        low, high = medians[group[[0, -1]]]
        title = f"{len(group):,} rows with medians {low:.4g} to {high:.4g}"
        draws, masses = _density_draws(fit, rows[representatives(group)])
        is_censored = data.y_upper is not None and not isinstance(fit, ReplicationFit)  # see `plot_survival`
        observed = None if is_censored else data.y_test[rows[group]]
        shown.append(_Panel(title, draws.mean(axis=1), masses, observed=observed))
    return shown


def _density_draws(fit: Fit, rows: np.ndarray) -> tuple[np.ndarray, Masses]:
    if isinstance(fit, ReplicationFit) and not fit.has_draws:
        return fit.stored_density[None, rows], Masses([], np.empty((1, len(rows), 0)))
    return density_and_masses(
        fit.posterior, fit.data.X_test.iloc[rows], fit.data.grid, smooth=fit.data.truth is not None
    )


def _draw(axes: Axes, fit: Fit, panel: _Panel) -> dict[str, Artist]:
    grid, mean, values = fit.data.grid, panel.draws.mean(axis=0), panel.masses.values
    legend: dict[str, Artist] = {"estimate": axes.plot(grid, mean, color=ESTIMATE, zorder=3)[0]}
    if len(panel.draws) > 1:
        band = np.quantile(panel.draws, [0.025, 0.975], axis=0)
        legend["95% band"] = axes.fill_between(grid, *band, color=ESTIMATE, alpha=0.25, linewidth=0, zorder=2)
    ends = [*_quantiles(grid, mean, [0.005, 0.995]), *values]
    if panel.truth is not None:
        legend["truth"] = axes.plot(grid, panel.truth, "--", color=TRUTH, zorder=4)[0]
        ends += [*_quantiles(grid, panel.truth, [0.005, 0.995])]
    if panel.observed is not None:
        ends += [*np.quantile(panel.observed, [0.01, 0.99])]
    margin = 0.1 * (max(ends) - min(ends))
    low, high = min(ends) - margin, max(ends) + margin
    if panel.observed is not None:
        bins = int(np.clip(2 * np.sqrt(len(panel.observed)), 8, 30))
        edges = bin_edges(fit.posterior if fit.has_draws else None, low, high, bins)
        counts = np.histogram(panel.observed[~np.isin(panel.observed, values)], edges)[0]
        heights = counts / len(panel.observed) / np.diff(edges)  # rows out of view still count
        legend["data"] = axes.stairs(heights, edges, fill=True, color=DATA, alpha=0.6)
    axes.set(xlim=(low, high), ylim=(0, None))
    if values:
        legend |= draw_masses(axes, panel.masses, panel.observed)
    axes.set_title(plain(panel.title, 42), fontsize=9)
    return legend


def _quantiles(grid: np.ndarray, density: np.ndarray, levels: ArrayLike) -> np.ndarray:
    mass = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) * np.diff(grid))])
    return np.interp(np.asarray(levels) * mass[-1], mass, grid)


def _describe(X: pd.DataFrame, row: int) -> str:
    values = {name: column.iloc[row] for name, column in X.items()}
    return ", ".join(
        f"{name}={v:.3g}" if isinstance(v, float) else f"{name}={v}" for name, v in values.items()
    )
