"""Plots of a study or a fit, as matplotlib figures, and one HTML page of them all. See docs/report.md."""

from sbart_dist.report.comparisons import paired_differences, plot_differences
from sbart_dist.report.html.page import write_report
from sbart_dist.report.plots.check import plot_check
from sbart_dist.report.plots.densities import plot_densities, plot_quantiles
from sbart_dist.report.plots.diagnostics import plot_calibration, plot_importance
from sbart_dist.report.plots.effects import (
    plot_average_densities,
    plot_partial_dependence,
    plot_quantile_effects,
)
from sbart_dist.report.plots.metrics import plot_metric
from sbart_dist.report.plots.survival import plot_survival
from sbart_dist.report.plots.traces import plot_rejected, plot_traces
from sbart_dist.report.plots.zip_plot import plot_zip
from sbart_dist.report.tables import format_table

__all__ = [
    "format_table",
    "paired_differences",
    "plot_average_densities",
    "plot_calibration",
    "plot_check",
    "plot_densities",
    "plot_differences",
    "plot_importance",
    "plot_metric",
    "plot_partial_dependence",
    "plot_quantile_effects",
    "plot_quantiles",
    "plot_rejected",
    "plot_survival",
    "plot_traces",
    "plot_zip",
    "write_report",
]
