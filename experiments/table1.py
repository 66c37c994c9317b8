"""The paper's Table 1: TV distance, normalised by the mean of the paper's model.

sbart-dist run experiment=table1
python experiments/table1.py outputs/table1 --figures DIR
"""

import numpy as np
import xarray as xr
from common import new_figure, print_table, save, study_and_figures

from sbart_dist.report import format_table, paired_differences

PUBLISHED = {"paper": "1.00 [0.94, 1.05]", "dp_mixture": "1.74 [1.71, 1.78]"}  # Li, Linero and Murray


def quartiles(values: xr.DataArray, decimals: int) -> str:
    return "{:.{d}f} [{:.{d}f}, {:.{d}f}]".format(
        values.mean().item(), *values.quantile([0.25, 0.75]).values, d=decimals
    )


def main() -> None:
    study, figures = study_and_figures(__doc__)
    tv = study.scores.tv.compute()
    normalised = tv / tv.sel(model="paper").mean()
    print(format_table(study, metrics=["tv", "band_coverage"]))
    print_table(
        "Mean TV [25th, 75th percentile]:",
        [
            {
                "model": name,
                "normalised TV": quartiles(normalised.sel(model=name), 2),
                "in the paper": PUBLISHED.get(name, ""),
                "TV": quartiles(tv.sel(model=name), 3),
            }
            for name in tv.model.values
        ],
    )
    print_table(
        "Paired differences in TV from model=paper:",
        [
            {
                "model": row.method,
                "difference [95% interval]": f"{row.difference:+.3f} [{row.lower:+.3f}, {row.upper:+.3f}]",
                "worse in": f"{row.higher} of {row.pairs}",
            }
            for row in paired_differences(study, "tv", {"model": "paper"}).itertuples()
        ],
    )

    figure, [[axes]] = new_figure(1, 1, (6.5, 2.4))
    for place, scores in enumerate(tv):
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(scores))
        axes.plot(scores, place + jitter, ".", alpha=0.5)
        axes.vlines(scores.mean(), place - 0.35, place + 0.35, color="black")
    axes.set_yticks(range(len(tv)), tv.model.values)
    axes.set(xlabel="TV distance of each replication, and the mean", xlim=(0, None))
    axes.invert_yaxis()
    save(figure, figures, "table1")


if __name__ == "__main__":
    main()
