"""The default model beside other estimators: a table for each metric, and every loss.

sbart-dist run experiment=peers          # or peers_hard, after experiments/export_rdatasets.py
python experiments/peers.py outputs/peers --figures DIR
"""

from pathlib import PurePath

import numpy as np
import pandas as pd
from common import mean_and_error, new_figure, print_table, save, study_and_figures

from sbart_dist.results.study import SettingResults

OURS = "default"
SIGNS = {"tv": 1, "log_density": -1, "crps": 1}  # that make each a loss
TITLES = {
    "tv": "TV distance (lower is better)",
    "log_density": "Held-out log density (higher is better)",
    "crps": "CRPS (lower is better)",
    "coverage_90": "Coverage of 90% intervals",
    "coverage_50": "Coverage of 50% intervals",
    "fit_seconds": "Seconds to fit",
}


def problem_of(setting: SettingResults) -> str:
    if problem := setting.value("data.problem"):
        return f"{problem}, P = {setting.value('data.p')}"
    return PurePath(setting.value("data.path") or setting.value("data")).stem


def comparison(scores: pd.DataFrame, metric: str) -> dict[str, object]:
    """One problem's row, from a column of scores for each method. The best is bold."""
    means = scores.mean()
    decimals = {"fit_seconds": 1, "coverage_50": 2, "coverage_90": 2}.get(metric, 3)
    if metric == "crps":  # in the units of y
        decimals = max(3 - int(np.log10(means.min()) // 1), 0)
    row: dict[str, object] = {method: f"{mean:,.{decimals}f}" for method, mean in means.items()}
    if metric in SIGNS:
        losses = SIGNS[metric] * means
        row[losses.idxmin()] = f"**{row[losses.idxmin()]}**"
        rival = losses.drop(OURS).idxmin()
        row[f"{OURS} minus best peer"] = mean_and_error(scores[OURS] - scores[rival], decimals)
        row["result"] = "win" if losses[OURS] < losses[rival] else f"loss to {rival}"
    return row


def main() -> None:
    study, figures = study_and_figures(__doc__)
    metrics = study.metrics.assign(
        problem=study.metrics.setting.map({s.name: problem_of(s) for s in study.settings})
    )
    methods = list(metrics.model.unique())
    for metric, title in TITLES.items():
        rows = []
        for problem, group in metrics.groupby("problem", sort=False):
            scores = group.pivot(index="replication", columns="model", values=metric)[methods].dropna()
            if len(scores):
                rows.append({"data": problem, **comparison(scores, metric)})
        if rows and metric in SIGNS:
            wins = sum(row["result"] == "win" for row in rows)
            title += f"; best on {wins} of {len(rows)}. Differences are paired, ± a standard error"
        if rows:
            print_table(f"{title}:", rows)

    figure, [panels] = new_figure(1, 2, (9.5, 1.3 + 0.36 * metrics.problem.nunique()), sharey=True)
    problems = metrics.problem.unique()
    means = metrics.groupby(["model", "problem"])[["tv", "log_density"]].mean()
    for at, method in enumerate(methods):
        own = means.loc[method].reindex(problems)
        gap = own.log_density - means.loc[OURS].log_density.reindex(problems)
        places = np.arange(len(problems)) + 0.14 * (at - (len(methods) - 1) / 2)
        style = {"marker": "os^Dv"[at % 5], "linestyle": "", "markersize": 5, "label": method}
        panels[0].plot(own.tv, places, **style)
        panels[1].plot(gap, places, **style)
    panels[0].set(xlabel="TV distance, where the truth is known", xlim=(0, None))
    panels[0].set_yticks(range(len(problems)), problems)
    panels[0].invert_yaxis()
    panels[1].set_xlabel(f"held-out log density, minus that of {OURS}")
    panels[1].axvline(0, color="black", linewidth=0.8, zorder=0)
    for axes in panels:
        axes.grid(axis="y", color="#eeeeee")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    save(figure, figures, study.experiment or "peers")


if __name__ == "__main__":
    main()
