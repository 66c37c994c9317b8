"""The number of trees (M) with the highest cross-validated log density.

    sbart-dist run experiment=choose_m data=table data.path=FILE data.target=COLUMN output=STUDY
    python experiments/choose_m.py STUDY --figures DIR

With no data given, the study uses the MEPS extract.
"""

import sys

from common import mean_and_error, new_figure, print_table, save, study_and_figures

from sbart_dist.report import format_table

TREES = "model.n_trees"


def main() -> None:
    study, figures = study_and_figures(__doc__)
    if study.swept != [TREES]:
        sys.exit(f"The study must sweep {TREES} and nothing else.")
    scores = study.scores.log_density.dropna("replication").to_pandas().T
    best = scores.mean().idxmax()
    gaps = scores.sub(scores[best], axis=0)  # paired, as folds differ far more than values of M do
    print(format_table(study, metrics=["log_density", "crps"]))
    print_table(
        f"Log density minus that of M = {best}, over {len(scores)} folds ± standard errors:",
        [{"M": trees, "difference": mean_and_error(gaps[trees], 4)} for trees in gaps if trees != best],
    )
    smallest = gaps.columns[gaps.mean() + gaps.sem().fillna(0) >= 0].min()
    print(f"The best is M = {best}. The smallest within one standard error of it is M = {smallest}.")

    figure, [[axes]] = new_figure(1, 1, (5, 3))
    axes.axhline(0, color="black", linewidth=0.8)
    axes.errorbar(gaps.columns, gaps.mean(), gaps.sem(), color="#0072b2", marker="o", capsize=3)
    axes.set(xscale="log", xlabel="M", ylabel="log density, minus the best")
    axes.set_xticks(gaps.columns, gaps.columns)
    axes.minorticks_off()
    save(figure, figures, "choose_m")


if __name__ == "__main__":
    main()
