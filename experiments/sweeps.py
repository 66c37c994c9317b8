"""Accuracy and cost along one swept number. For N, also the rate at which the Hellinger distance falls.

sbart-dist run experiment=sweep_n        # or sweep_p, or sweep_m
python experiments/sweeps.py outputs/sweep_n --figures DIR
"""

import sys

import numpy as np
import xarray as xr
from common import new_figure, save, study_and_figures
from matplotlib.axes import Axes
from scipy import stats

from sbart_dist.report import format_table

SYMBOLS = {"data.p": "P", "model.n_trees": "M", "data.n": "N"}
TITLES = {
    "tv": "TV",
    "hellinger": "Hellinger",
    "band_coverage": "band coverage",
    "rejected_mean": "rejected points",
    "fit_seconds": "seconds to fit",
}


def draw_rate(axes: Axes, hellinger: xr.DataArray) -> None:
    """A slope for each replication: they are independent, whereas one replication's sizes share rows."""
    logs = xr.apply_ufunc(np.log, hellinger.compute().dropna("replication")).to_pandas()
    slopes, intercepts = np.polyfit(np.log(logs.index), logs, 1)
    reach = stats.t.ppf(0.975, len(slopes) - 1) * stats.sem(slopes) if len(slopes) > 1 else np.nan
    rate = slopes.mean()
    print(
        f"Hellinger distance falls as N^{rate:.2f} (95% interval {rate - reach:.2f} to {rate + reach:.2f}).\n"
    )
    fitted = np.exp(intercepts.mean()) * logs.index**rate
    axes.plot(logs.index, fitted, "--", color="#d55e00", label=f"$N^{{{rate:.2f}}}$")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("{x:g}")
    axes.legend(frameon=False)


def main() -> None:
    study, figures = study_and_figures(__doc__)
    if len(study.swept) != 1 or study.swept[0] not in SYMBOLS:
        sys.exit(f"The study must sweep just one of {', '.join(SYMBOLS)}. sbart-dist report shows any other.")
    key = study.swept[0]
    symbol, summary = SYMBOLS[key], study.summary.set_index(key).sort_index()
    print(format_table(study, metrics=list(TITLES)))

    figure, [panels] = new_figure(1, 3, (9.5, 2.9))
    shown = ["hellinger" if symbol == "N" else "tv", "rejected_mean", "fit_seconds"]
    for axes, metric in zip(panels, shown, strict=True):
        means = summary[metric]
        axes.errorbar(means.index, means, summary[f"{metric}_se"], color="#0072b2", marker="o", capsize=3)
        axes.set(xscale="log", xlabel=symbol, ylabel=TITLES[metric])
        axes.set_xticks(means.index, means.index)
        axes.set_xticks([], minor=True)
        if metric == "hellinger":
            draw_rate(axes, study.scores.hellinger)
        else:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    save(figure, figures, f"sweep_{symbol.lower()}")


if __name__ == "__main__":
    main()
