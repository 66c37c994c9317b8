"""Accuracy and cost along one swept number, by model. For N, also the rate at which the Hellinger distance falls.

sbart-dist run experiment=sweep_n        # or sweep_p, or sweep_m
python experiments/sweeps.py outputs/sweep_n --figures DIR
"""

import sys

import numpy as np
import xarray as xr
from common import colour, new_figure, save, study_and_figures
from scipy import stats

from sbart_dist.report import format_table

SYMBOLS = {"data.p": "P", "model.n_trees": "M", "data.n": "N"}
TITLES = {
    "tv": "TV",
    "hellinger": "Hellinger",
    "band_coverage": "band coverage",
    "fit_cpu_seconds": "CPU seconds to fit",
    "fit_seconds": "seconds to fit",
}


def describe_rate(hellinger: xr.DataArray) -> str:
    """A slope for each replication: they are independent, whereas one replication's sizes share rows."""
    logs = xr.apply_ufunc(np.log, hellinger.dropna("replication")).to_pandas()
    slopes = np.polyfit(np.log(logs.index), logs, 1)[0]
    margin = stats.t.ppf(0.975, len(slopes) - 1) * stats.sem(slopes) if len(slopes) > 1 else np.nan
    rate = slopes.mean()
    return (
        f"Hellinger distance falls as N^{rate:.2f} (95% interval {rate - margin:.2f} to {rate + margin:.2f})."
    )


def main() -> None:
    study, figures = study_and_figures(__doc__)
    key, *others = [key for key in study.swept if key != "model"] or [""]
    if others or key not in SYMBOLS:
        sys.exit(f"The study must sweep just one of {', '.join(SYMBOLS)}. sbart-dist report shows any other.")
    symbol, scores = SYMBOLS[key], study.scores.compute()
    if "model" not in scores.dims:
        scores = scores.expand_dims(model=[study.settings[0].value("model")])
    time = "fit_cpu_seconds" if "fit_cpu_seconds" in scores else "fit_seconds"
    print(format_table(study, metrics=["tv", "hellinger", "band_coverage", time]))

    figure, [panels] = new_figure(1, 3, (9.5, 3.1))
    shown = ["hellinger" if symbol == "N" else "tv", "band_coverage", time]
    for index, model in enumerate(scores.model.values):
        for axes, metric in zip(panels, shown, strict=True):
            values = scores[metric].sel(model=model).to_pandas()
            style = {"color": colour(index), "marker": "o", "capsize": 3, "label": model}
            axes.errorbar(values.index, values.mean(axis=1), values.sem(axis=1), **style)
        if symbol == "N":
            print(f"{model}: {describe_rate(scores.hellinger.sel(model=model))}")
    for axes, metric in zip(panels, shown, strict=True):
        axes.set(xscale="log", xlabel=symbol, ylabel=TITLES[metric], ylim=(0, 1.05 * axes.get_ylim()[1]))
        axes.set_xticks(scores[key].values, scores[key].values)
        axes.set_xticks([], minor=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    save(figure, figures, f"sweep_{symbol.lower()}")


if __name__ == "__main__":
    main()
