"""The default model beside other estimators: one table for each question, losses included.

sbart-dist run experiment=peers          # or peers_hard, after experiments/export_rdatasets.py
python experiments/peers.py outputs/peers --figures DIR
"""

from pathlib import Path, PurePath

import numpy as np
import pandas as pd
from common import new_figure, print_table, save, study_and_figures
from paired import Estimate

from sbart_dist.results.study import SettingResults

OURS = "default"
SIGNS = {"tv": 1, "log_density": -1, "crps": 1}  # that make each a loss
QUESTIONS = {
    "tv": "TV distance from the true density (lower is better)",
    "log_density": "Held-out log density on real data (higher is better)",
}


def problem_of(setting: SettingResults) -> str:
    if problem := setting.value("data.problem"):
        return f"{problem}, P = {setting.value('data.p')}"
    return PurePath(setting.value("data.path") or setting.value("data")).stem


def comparison(scores: pd.DataFrame, metric: str) -> dict[str, object]:
    """One problem's row, from a column of scores for each method, some of which may have fewer replications.

    A lead needs an interval that excludes zero against every peer; one such interval the other way is a loss.
    """
    counts = scores.count()
    row: dict[str, object] = {
        method: f"{mean:.3f}" + f" ({counts[method]})" * bool(counts[method] < len(scores))
        for method, mean in scores.mean().dropna().items()
    }
    if OURS not in row or len(row) < 2:
        return row
    gaps = {peer: scores[OURS] - scores[peer] for peer in row if peer != OURS}
    losses = {peer: Estimate.of(SIGNS[metric] * gap) for peer, gap in gaps.items()}
    nearest = max(losses, key=lambda peer: losses[peer].mean)
    row[f"{OURS} less best peer"] = Estimate.of(gaps[nearest]).shown(3)
    ahead = [peer for peer, loss in losses.items() if loss.low > 0]
    level = [peer for peer, loss in losses.items() if not loss.high < 0]
    row["result"] = (
        f"loss to {', '.join(ahead)}" if ahead else f"level with {', '.join(level)}" if level else "lead"
    )
    return row


def print_accuracy(metrics: pd.DataFrame, methods: list[str], metric: str) -> None:
    """A simulation is judged by its truth, and real data by its held-out rows."""
    rows = []
    for problem, group in metrics[metrics.tv.notna() == (metric == "tv")].groupby("problem", sort=False):
        scores = group.pivot(index="replication", columns="model", values=metric).reindex(columns=methods)
        rows.append({"data": problem} | dict.fromkeys(methods, "") | comparison(scores, metric))
    if rows:
        results = [str(row["result"]).split()[0] for row in rows if "result" in row]
        tally = (
            f"; leads {results.count('lead')}, level {results.count('level')}, losses {results.count('loss')}"
        )
        print_table(f"{QUESTIONS[metric]}{tally if results else ''}:", rows)


def print_overview(metrics: pd.DataFrame, methods: list[str]) -> None:
    crps = np.log(metrics.pivot(index=["problem", "replication"], columns="model", values="crps"))
    means = metrics.groupby(["model", "problem"])[["coverage_90", "fit_cpu_seconds"]].mean()
    rows = []
    for method in methods:
        row: dict[str, object] = {"method": method}
        if OURS in methods:
            ratio = Estimate.of((crps[method] - crps[OURS]).groupby("problem").mean()).exp()
            row[f"CRPS over {OURS}'s"] = "1" if method == OURS else ratio.shown(3)
        coverage, seconds = means.loc[method].coverage_90, means.loc[method].fit_cpu_seconds
        row["90% coverage"] = f"{coverage.mean():.0%} ({coverage.min():.0%} to {coverage.max():.0%})"
        rows.append(row | {"CPU s": f"{seconds.median():.1f}" if seconds.count() else ""})
    print_table(
        "Over all problems: the geometric mean of CRPS, mean and range of coverage, and median time:", rows
    )


def draw(metrics: pd.DataFrame, methods: list[str], folder: Path | None, name: str) -> None:
    figure, [panels] = new_figure(1, 2, (9.5, 1.3 + 0.36 * metrics.problem.nunique()), sharey=True)
    problems = metrics.problem.unique()
    means = metrics.groupby(["model", "problem"])[["tv"]].mean()
    held_out = metrics.pivot(index=["problem", "replication"], columns="model", values="log_density")
    for at, method in enumerate(methods):
        own = means.loc[method].reindex(problems)
        gap = (held_out[method] - held_out[OURS]).groupby("problem").mean().reindex(problems)
        places = np.arange(len(problems)) + 0.6 / len(methods) * (at - (len(methods) - 1) / 2)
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
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    save(figure, folder, name)


def main() -> None:
    study, figures = study_and_figures(__doc__)
    metrics = study.metrics.assign(
        problem=study.metrics.setting.map({s.name: problem_of(s) for s in study.settings}),
        model=study.metrics.setting.map({s.name: s.value("model") for s in study.settings}),
    )
    metrics["fit_cpu_seconds"] = metrics.get("fit_cpu_seconds", np.nan)
    methods = sorted(metrics.model.unique(), key=lambda method: method != OURS)
    for metric in QUESTIONS:
        print_accuracy(metrics, methods, metric)
    print_overview(metrics, methods)
    print("Intervals are 95% and paired. A count in parentheses marks a method with fewer replications.")
    if OURS in methods:
        draw(metrics, methods, figures, study.experiment or "peers")


if __name__ == "__main__":
    main()
