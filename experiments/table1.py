"""The paper's Table 1: TV distance, normalised by the mean of the paper's model.

sbart-dist run experiment=table1
python experiments/table1.py outputs/table1 --figures DIR
"""

import numpy as np
from common import mean_and_error, new_figure, print_table, save, study_and_figures

from sbart_dist.report import paired_differences

PUBLISHED = {"paper": "1.00 [0.94, 1.05]", "dp_mixture": "1.74 [1.71, 1.78]"}  # Li, Linero and Murray


def main() -> None:
    study, figures = study_and_figures(__doc__)
    methods = dict(list(study.metrics.groupby("model", sort=False)))
    unit = methods["paper"].tv.mean()
    rows = []
    for name, scores in methods.items():
        values = np.array([scores.tv.mean(), *scores.tv.quantile([0.25, 0.75])])
        rows.append(
            {
                "model": name,
                "replications": len(scores),
                "normalised TV": "{:.2f} [{:.2f}, {:.2f}]".format(*values / unit),
                "in the paper": PUBLISHED.get(str(name), ""),
                "TV": "{:.3f} [{:.3f}, {:.3f}]".format(*values),
                "its standard error": f"{scores.tv.sem():.4f}",
                "band coverage": mean_and_error(scores.band_coverage, 2),
                "seconds": f"{scores.fit_seconds.mean():.1f}",
            }
        )
    print_table("Mean TV [25th, 75th percentile]:", rows)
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
    for place, scores in enumerate(methods.values()):
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(scores))
        axes.plot(scores.tv, place + jitter, ".", alpha=0.5)
        axes.vlines(scores.tv.mean(), place - 0.35, place + 0.35, color="black")
    axes.set_yticks(range(len(methods)), list(methods))
    axes.set(xlabel="TV distance of each replication, and the mean", xlim=(0, None))
    axes.invert_yaxis()
    save(figure, figures, "table1")


if __name__ == "__main__":
    main()
