"""Our scores on the benchmark of Izbicki and Rodrigues (arXiv 2603.26611), beside the published ones.

sbart-dist run experiment=tables          # add model=catboost_plain to the same output for the ratios of CPU time
python experiments/tables.py outputs/tables --figures DIR
"""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import new_figure, print_table, save, study_and_figures
from paired import Estimate

from sbart_dist import InputError
from sbart_dist.data.benchmark_tables import published_scores
from sbart_dist.results.study import SettingResults, Study

NOT_SCORED = ["NavalPropulsion", "Digits"]  # published to one digit; ten values
FEW_VALUES = ["CPUact", "HealthInsurance", "WhiteWine"]  # there the log likelihood rewards spikes
PUBLISHED = {"tabiclv2": "TabICLv2†", "best_other_value": "best other†", "linear": "linear†"}
YARDSTICK = "catboost_plain"


def options_of(setting: SettingResults) -> list[str]:
    return [
        f"{key}={value}"
        for key, value in setting.values.items()
        if key != "model" and key.split(".")[0] != "data" and value is not None
    ]


def results_of(study: Study) -> pd.DataFrame:
    """A row for each split of each table by each method. A method's name leaves out what most settings share."""
    uses = Counter(option for setting in study.settings for option in options_of(setting))
    labels = {}
    for setting in study.settings:
        unusual = [option for option in options_of(setting) if 2 * uses[option] <= len(study.settings)]
        method = " ".join([setting.value("model"), *unusual])
        labels[setting.name] = (setting.value("data.n"), setting.value("data.name"), method)
    names = pd.DataFrame.from_dict(labels, orient="index", columns=["n", "table", "method"])
    return study.metrics.join(names, on="setting")


def means_beside_published(results: pd.DataFrame, metric: str, published: pd.DataFrame) -> pd.DataFrame:
    """Tables by methods, for the tables that have a published score. A star marks other splits than theirs."""
    means = results.pivot_table(metric, "table", "method", sort=False)
    splits = results.groupby(["table", "method"]).size().unstack().reindex(published.index)
    differs = (splits.notna() & splits.ne(published.reps, axis=0)).any()
    means.columns = [method + "*" * bool(differs[method]) for method in means]
    return means.join(published[list(PUBLISHED)].rename(columns=PUBLISHED), how="inner")


def print_gaps(
    title: str, gaps: pd.DataFrame, reference: pd.Series, summary: str, show: Callable[[Estimate], str]
) -> None:
    """`gaps` are losses less TabPFN-2.5's. The interval is over tables."""
    rows: list[dict[str, object]] = [
        {"table": table, "TabPFN-2.5†": f"{reference[table]:,.5g}"}
        | {method: show(Estimate.of(pd.Series([gap]))) for method, gap in row.dropna().items()}
        for table, row in gaps.iterrows()
    ]
    means = {method: Estimate.of(column) for method, column in gaps.items() if column.count()}
    rows.append({"table": f"**{summary}**"} | {method: show(mean) for method, mean in means.items()})
    rows.append({"table": "better on"} | {m: f"{(gaps[m] < 0).sum()} of {gaps[m].count()}" for m in means})
    rows.append({"table": "verdict"} | {method: verdict(mean) for method, mean in means.items()})
    print_table(title, rows)


def verdict(loss: Estimate) -> str:
    return "ahead" if loss.high < 0 else "behind" if loss.low > 0 else "undecided"


def print_accuracy(n: int, results: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Gives the log ratios of CRPS."""
    crps, log_lik = published.loc["CRPS"], published.loc["log_lik"]
    means = means_beside_published(results, "benchmark_crps", crps).drop(NOT_SCORED, errors="ignore")
    ratios = np.log(means.div(crps.tabpfn25[means.index], axis=0))
    if len(ratios):
        title = f"CRPS over TabPFN-2.5's at n = {n:,} (lower is better):"
        print_gaps(title, ratios, crps.tabpfn25, "geometric mean", lambda gap: gap.exp().shown())
    means = means_beside_published(results, "benchmark_log_lik", log_lik)
    means = means.drop(NOT_SCORED + FEW_VALUES, errors="ignore")
    if len(means):
        title = f"Log likelihood less TabPFN-2.5's at n = {n:,}, where y is continuous (higher is better):"
        losses = means.rsub(log_lik.tabpfn25[means.index], axis=0)
        print_gaps(
            title, losses, log_lik.tabpfn25, "mean", lambda g: Estimate(-g.mean, -g.high, -g.low).shown()
        )
    return ratios


def print_protocol_check(results: pd.DataFrame, published: pd.DataFrame) -> None:
    """Only a table with all of the published splits can be compared to the last digit."""
    linear, gaps = results[results.method == "linear"].groupby("table"), []
    for (metric, table), row in published.iterrows():
        if table in linear.groups and len(own := linear.get_group(table)) == row.reps:
            gaps.append(abs(own[f"benchmark_{metric.lower()}"].mean() - row.linear) / max(abs(row.linear), 1))
    if gaps:
        print(
            f"Rerun, `linear` is within {max(gaps):.1g} of its {len(gaps)} published scores (relative above 1).\n"
        )


def print_costs(n: int, results: pd.DataFrame, published: pd.DataFrame) -> None:
    by_table = results.groupby(["method", "table"], sort=False).agg(
        splits=("replication", "size"),
        coverage=("benchmark_coverage_90", "mean"),
        rhat=("rhat_median", "median"),
        ess=("ess_median", "median"),
        cpu=("fit_cpu_seconds", "median"),
    )
    tables = by_table.index.get_level_values("table")
    yardstick = by_table.cpu[YARDSTICK] if YARDSTICK in results.method.values else pd.Series(dtype=float)
    by_table["ratio"] = by_table.cpu / yardstick.reindex(tables).to_numpy()
    by_table["published"] = published.reps.groupby("dataset").max().reindex(tables).to_numpy()
    by_table.loc[tables.isin(NOT_SCORED + FEW_VALUES), "coverage"] = np.nan

    rows = []
    for method, own in by_table.groupby("method", sort=False):
        splits = f"{own.splits.sum()}" + (
            f" of {own.published.sum():.0f}" if own.published.notna().all() else ""
        )
        covered = own.coverage.dropna()
        spread = f"{covered.mean():.1%} ({covered.min():.1%} to {covered.max():.1%})" if len(covered) else ""
        rows.append({"method": method, "splits": splits} | cells(own.median()) | {"90% coverage": spread})
    print_table(
        f"Coverage where y is continuous (mean and range), and medians over tables, at n = {n:,}:", rows
    )
    for method, own in by_table.dropna(subset="rhat").groupby("method", sort=False):
        rows = [{"table": table} | cells(row) for (_, table), row in own.iterrows()]
        print_table(f"{method} by table at n = {n:,}; R-hat, ESS and time are medians over splits:", rows)


def cells(row: pd.Series) -> dict[str, object]:
    formats = {
        "coverage": ("90% coverage", ".1%"),
        "rhat": ("R-hat", ".2f"),
        "ess": ("ESS", ",.0f"),
        "cpu": ("CPU s", ",.1f"),
        "ratio": ("CPU over CatBoost's", ",.1f"),
    }
    return {
        title: "" if pd.isna(row[key]) else f"{row[key]:{spec}}" for key, (title, spec) in formats.items()
    }


def draw(n: int, log_ratios: pd.DataFrame, folder: Path | None) -> None:
    figure, [[axes]] = new_figure(1, 1, (8, 1.6 + 0.3 * len(log_ratios)))
    for at, (method, column) in enumerate(log_ratios.drop(columns=PUBLISHED["linear"]).items()):
        fill = "none" if method in PUBLISHED.values() else "full"
        axes.plot(np.exp(column), column.index, "os^Dv"[at % 5], fillstyle=fill, markersize=5, label=method)
    axes.axvline(1, color="black", linewidth=0.8, zorder=0)
    axes.set(xscale="log", xlabel=f"CRPS over TabPFN-2.5's at n = {n:,}; † is published, not rerun")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(axis="y", color="#eeeeee")
    figure.legend(loc="outside right center", frameon=False)
    save(figure, folder, f"tables_{n}")


def main() -> None:
    study, figures = study_and_figures(__doc__)
    if "benchmark_crps" not in study.metrics:
        raise SystemExit(f"{study.path} is not the output of experiment=tables")
    try:
        everything = published_scores(study.settings[0].value("data.folder"))
    except InputError as error:
        raise SystemExit(str(error)) from None
    for n, results in results_of(study).groupby("n"):
        published = everything[everything.index.get_level_values("n") == n].droplevel("n")
        if published.empty:
            means = results.groupby(["table", "method"], sort=False)[
                ["benchmark_crps", "benchmark_log_lik"]
            ].mean()
            print_table(
                f"Nothing is published at n = {n:,}:", means.round(4).reset_index().to_dict("records")
            )
        elif len(ratios := print_accuracy(n, results, published)):
            draw(n, ratios, figures)
        print_costs(n, results, published)
        print_protocol_check(results, published)
    print(
        "† Published by Izbicki and Rodrigues, not rerun. Their best other is the best of 19 methods on each table."
    )
    print("* Not on all of the published splits, so its gaps hold some luck of the split.")
    print(
        "Intervals are 95%, over tables. A verdict is on TabPFN-2.5, and needs an interval that excludes a tie."
    )


if __name__ == "__main__":
    main()
