"""What setting a predictor does to the distribution of y in a population."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbart_dist.errors import InputError
from sbart_dist.model.effects.predictors import checked_values, predictor_named, shown, values_across
from sbart_dist.model.effects.tables import SUMMARIES
from sbart_dist.model.outcomes.posterior import ObservedPosterior
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.report.fits import Fit, Subject, effects_of, fit_of
from sbart_dist.report.plots.point_masses import Masses, draw_masses
from sbart_dist.report.plots.style import COLOURS, NothingToPlotError, add_legend, panels, plain

_MAX_PANELS, _LEADING_PREDICTORS = 24, 3
_GRID_POINTS, _RANGE_DRAWS = 120, 20
_DEPENDENCE_ROWS = 200
_EFFECT_LEVELS = tuple(np.linspace(0.05, 0.95, 19).round(2))


def plot_average_densities(
    subject: Subject, predictor: str, values: Sequence[Any], replication: int | None = None, **options: Any
) -> Figure:
    """The population's density, with its band, when the predictor is set to each value.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    predictor : str
        The predictor to set.
    values : sequence
        Up to eight of its values, each of which gets a curve.
    replication : int, optional
        Of a setting; by default the first that is finished.
    **options
        `X`, `at`, `by`, `sample_weight`, `interval` and `draws`, as for `SBARTDensity.average`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each group and combination of `at`. A point mass is a stem, with its probability beside it.
    """
    fit = fit_of(subject, replication)
    values = checked_values(predictor_named(fit.training.encoding, predictor), values)
    names = _few([f"{predictor}={shown(value)}" for value in values])
    options["at"] = {**(options.get("at") or {}), predictor: values}
    grid, masses = _grid(fit, options), getattr(fit.posterior, "point_masses", [])
    table = fit.model.average(kind="density", grid=grid, **options)
    if masses:
        table.loc[np.tile(_is_spike(fit, grid, masses), len(table) // len(grid)), SUMMARIES] = np.nan
        edges = np.c_[fit.posterior._just_below(np.array(masses)), masses].ravel()
        cdf = fit.model.average(kind="cdf", grid=edges, return_draws=True, **options)[1].to_numpy()
        chances = np.diff(cdf.reshape(len(cdf), -1, len(masses), 2))[..., 0]
    figure, curves = _curves(table, len(names), len(grid))
    legend = {}
    for number, (axes, place, lines) in enumerate(curves):
        legend[names[place]] = _draw_estimates(axes, grid, lines, COLOURS[place])
        axes.set(xlabel=plain(fit.outcome), ylabel="density")
        if masses:
            draw_masses(axes, Masses(masses, chances[:, [number]]), None, COLOURS[place], place)
    figure.axes[0].set_ylim(0, None)
    add_legend(figure, legend, columns=2 if len(figure.axes) == 1 else 4)
    return figure


def plot_quantile_effects(
    subject: Subject,
    predictor: str,
    values: Sequence[Any],
    levels: Sequence[float] = _EFFECT_LEVELS,
    replication: int | None = None,
    **options: Any,
) -> Figure:
    """The contrast of the population's quantiles, across their levels. It is flat if the density only shifts.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    predictor : str
        The predictor to vary.
    values : sequence
        Two or more of its values. Each of the later ones is compared with the first.
    levels : sequence of float
        The quantile levels, by default from 0.05 to 0.95.
    replication : int, optional
        Of a setting; by default the first that is finished.
    **options
        `X`, `at`, `by`, `ratio`, `sample_weight`, `interval` and `draws`, as for `SBARTDensity.contrast`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each group and combination of `at`, with pointwise bands.
    """
    fit, ordered, is_ratio = fit_of(subject, replication), np.unique(levels), options.get("ratio", False)
    table = fit.model.contrast(predictor=predictor, values=values, kind="quantile", level=ordered, **options)
    names = _few(list(table["contrast"][:: len(ordered)][: len(values) - 1]))
    figure, curves = _curves(table, len(names), len(ordered))
    legend = {
        names[place]: _draw_estimates(axes, ordered, lines, COLOURS[place]) for axes, place, lines in curves
    }
    for axes in figure.axes:
        axes.axhline(float(is_ratio), color="black", linewidth=0.8)
        axes.set(
            xlabel="quantile level", ylabel=plain(f"{'ratio of' if is_ratio else 'change in'} {fit.outcome}")
        )
    add_legend(figure, legend, columns=2 if len(figure.axes) == 1 else 4)
    return figure


def plot_partial_dependence(
    subject: Subject,
    predictors: str | Sequence[str] | None = None,
    levels: Sequence[float] = (0.1, 0.5, 0.9),
    replication: int | None = None,
    **options: Any,
) -> Figure:
    """The population's quantiles as each predictor in turn is set to values across its range.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    predictors : str or sequence of str, optional
        By default the three that matter most to the density.
    levels : sequence of float
        Up to eight quantile levels.
    replication : int, optional
        Of a setting; by default the first that is finished.
    **options
        `X`, `at`, `by`, `sample_weight`, `interval` and `draws`, as for `SBARTDensity.average`. With no `X`, `by`
        or weights, the population is 200 evenly spaced training rows, with their weights.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each predictor, group and combination of `at`, with pointwise bands.
    """
    fit, levels = fit_of(subject, replication), _few(list(np.unique(levels)))
    training, fixed = fit.training, options.pop("at", None) or {}
    if all(options.get(name) is None for name in ("X", "by", "sample_weight")):
        rows = evenly_spaced(len(training.X), _DEPENDENCE_ROWS)
        weights = None if training.weights is None else training.weights[rows]
        options |= {"X": training.X.iloc[rows], "sample_weight": weights}
    shown_panels = []
    for name in _leading(fit) if predictors is None else np.atleast_1d(predictors).tolist():
        values = values_across(training, name)
        table = fit.model.average(at={**fixed, name: values}, kind="quantile", level=levels, **options)
        shown_panels += [(name, values, *one) for one in _by_panel(table, len(values) * len(levels))]
    figure, all_axes = _panels([title for _, _, title, _ in shown_panels])
    legend = {}
    for axes, (name, values, _, lines) in zip(all_axes, shown_panels, strict=True):
        is_categorical = isinstance(values[0], str) or len(values) <= 2
        along = [plain(shown(value), 12) for value in values] if is_categorical else values
        for place, level in enumerate(levels):
            legend[f"{level:g} quantile"] = _draw_estimates(
                axes, along, lines[place :: len(levels)], COLOURS[place]
            )
        axes.set(xlabel=plain(name), ylabel=plain(fit.outcome))
        if not isinstance(values[0], int | float):
            axes.tick_params(axis="x", labelrotation=45, labelrotation_mode="xtick")
    add_legend(figure, legend)
    return figure


def _leading(fit: Fit) -> list[str]:
    effects = effects_of(fit)
    if not (effects > 0).any():
        raise NothingToPlotError("no predictor moves the density")
    return list(effects[effects > 0].index[:_LEADING_PREDICTORS])


def _grid(fit: Fit, options: dict[str, Any]) -> np.ndarray:
    options = options | {"draws": _RANGE_DRAWS}
    with warnings.catch_warnings(action="ignore"):  # the user did not ask for these quantiles
        ends = fit.model.average(kind="quantile", level=[0.01, 0.99], **options)["estimate"]
    margin = 0.1 * (ends.max() - ends.min()) or 1.0
    return np.linspace(ends.min() - margin, ends.max() + margin, _GRID_POINTS)


def _is_spike(fit: Fit, grid: np.ndarray, masses: list[float]) -> np.ndarray:
    """Where the density on a grid holds a point mass, which gets a stem instead."""
    assert isinstance(fit.posterior, ObservedPosterior)
    cells, step = map(fit.posterior.support.cell, masses), grid[1] - grid[0]
    return np.any([(start - step <= grid) & (grid <= stop + step) for start, stop in cells], axis=0)


def _few(curves: list[Any]) -> list[Any]:
    if len(curves) > len(COLOURS):
        raise InputError(f"a panel can show at most {len(COLOURS)} curves, not {len(curves)}")
    return curves


def _by_panel(table: pd.DataFrame, size: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each panel's title and `size` lines. The last five columns name the curve and the point, and hold the answer."""
    for start in range(0, len(table), size):
        labels = {name: table[name].iloc[start] for name in table.columns[:-5]}
        yield (
            ", ".join(f"{name}={shown(value)}" for name, value in labels.items()),
            table[start : start + size],
        )


def _panels(titles: list[str]) -> tuple[Figure, list[Axes]]:
    if len(titles) > _MAX_PANELS:
        raise InputError(f"a plot can show at most {_MAX_PANELS} groups, not {len(titles):,}")
    figure, all_axes = panels(len(titles), width=3.2 if len(titles) > 1 else 4.7, height=2.6)
    for axes, title in zip(all_axes, titles, strict=True):
        axes.set_title(plain(title, 42), fontsize=9)
    for axes in all_axes[1:]:
        axes.sharey(all_axes[0])
    return figure, all_axes


def _curves(
    table: pd.DataFrame, count: int, points: int
) -> tuple[Figure, list[tuple[Axes, int, pd.DataFrame]]]:
    """A figure with `count` curves to a panel, and each curve's axes, place among those, and lines."""
    titles, parts = zip(*_by_panel(table, count * points), strict=True)
    figure, all_axes = _panels(list(titles))
    return figure, [
        (axes, place, part[place * points : (place + 1) * points])
        for axes, part in zip(all_axes, parts, strict=True)
        for place in range(count)
    ]


def _draw_estimates(axes: Axes, x: Any, lines: pd.DataFrame, colour: str) -> Artist:
    """A curve in its band or, for categories, points on their intervals."""
    if isinstance(x[0], str):
        axes.set_xticks(range(len(x)), x)
        axes.vlines(range(len(x)), lines.lower, lines.upper, color=colour)
        return axes.plot(range(len(x)), lines.estimate, "o", color=colour, markersize=4)[0]
    axes.fill_between(x, lines.lower, lines.upper, color=colour, alpha=0.2, linewidth=0)
    return axes.plot(x, lines.estimate, color=colour)[0]
