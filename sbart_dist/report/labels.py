"""Names for metrics and settings."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.results.study import SettingResults, Study


class Metric(NamedTuple):
    title: str
    better: str | None = None  # "lower" or "higher"
    nominal: float | None = None


METRICS = {
    "tv": Metric("TV distance", "lower"),
    "hellinger": Metric("Hellinger distance", "lower"),
    "log_density": Metric("Log density", "higher"),
    "crps": Metric("CRPS", "lower"),
    "coverage_50": Metric("Coverage of 50% intervals", nominal=0.5),
    "coverage_90": Metric("Coverage of 90% intervals", nominal=0.9),
    "band_coverage": Metric("Coverage of 95% bands", nominal=0.95),
    "rhat_median": Metric("Median R-hat", "lower"),
    "rhat_worst": Metric("Worst R-hat", "lower"),
    "ess_median": Metric("Effective draws", "higher"),
    "rejected_mean": Metric("Rejected points"),
    "fit_seconds": Metric("Seconds to fit", "lower"),
    "score_seconds": Metric("Seconds to score", "lower"),
}


MEASURES = {
    "bias": "Bias",
    "empirical_se": "Empirical SE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "width": "Width",
}


def estimand_columns(table: pd.DataFrame) -> dict[str, str]:
    """The headings of those columns of `Study.estimands` that hold a value."""
    headings = {"truth": "Truth", "estimate": "Estimate", **MEASURES}
    return {name: heading for name, heading in headings.items() if table[name].notna().any()}


def metric_named(name: str, study: Study | None = None) -> Metric:
    """With a study, its own metrics are known too."""
    known = list(METRICS) if study is None else study.metric_names
    if name not in known:
        raise InputError(f"there is no metric {name!r}. Choose from: {', '.join(known)}")
    if name == "rejected_mean" and study is not None:
        return Metric(rejected_title(setting.rejected_kind for setting in study.settings))
    return METRICS.get(name, Metric(name))


def rejected_title(kinds: Iterable[str | None]) -> str:
    """Under a heading that covers both kinds, each figure must say its own: see `kind_of`."""
    found = set(kinds) - {None}
    if "expectation" not in found:
        return "Rejected points"
    return "Expected rejected points" if len(found) == 1 else "Rejected points, counted or expected"


def kind_of(metric: str, setting: SettingResults) -> str:
    """What to put after a setting's value of a metric, or after its label in a plot of that metric."""
    return " (expected)" if metric == "rejected_mean" and setting.rejected_kind == "expectation" else ""


def main_metric(study: Study) -> str:
    """TV where every finished replication knows its truth, and otherwise the log density."""
    return "tv" if study.metrics.tv.notna().all() else "log_density"


def data_keys(study: Study) -> list[str]:
    """The swept keys that change the data."""
    return [key for key in study.swept if key.split(".")[0] in ("data", "seed")]


def method_keys(study: Study) -> list[str]:
    of_data = data_keys(study)
    return [key for key in study.swept if key not in of_data]


def label_of(setting: SettingResults, keys: Iterable[str]) -> str:
    """Its values of those keys, as in "data.p=5 model=paper"."""
    return " ".join(f"{key}={setting.values[key]}" for key in keys if setting.values[key] is not None)


def short_label(setting: SettingResults, keys: Iterable[str]) -> str:
    """The same for a figure, where room is scarce: "p=5 paper"."""
    words = []
    for key in keys:
        value = setting.values[key]
        if value is None or (key == "data" and value in ("files", "table") and len(setting.values) > 1):
            continue
        if key == "data.path":
            words.append(PurePath(str(value)).name)
        else:
            is_name = key in ("data", "data.problem", "model")
            words.append(str(value) if is_name else f"{key.split('.', 1)[-1]}={value}")
    return " ".join(words)


def grouped(settings: Iterable[SettingResults], keys: list[str]) -> list[list[SettingResults]]:
    """The settings that share their values of those keys, in the study's order."""
    groups: dict[str, list[SettingResults]] = {}
    for setting in settings:
        groups.setdefault(label_of(setting, keys), []).append(setting)
    return list(groups.values())
