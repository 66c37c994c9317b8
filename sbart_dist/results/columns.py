"""The names of the metrics' columns."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.results.study import Study

METRICS = (
    *("tv", "hellinger", "log_density", "crps", "coverage_50", "coverage_90", "band_coverage"),
    *("rhat_median", "rhat_worst", "ess_median", "rejected_mean", "fit_seconds", "score_seconds"),
)
# These are columns only of a study that has some.
WARNINGS = "warning_count"
AUTO_METRICS = ("iterations", "converged")
ESTIMAND_PARTS = ("estimate", "lower", "upper", "truth")  # of one replication: NAME_estimate and so on

_OTHERS = ("setting", "study", "replication", "replications", "data", "model", "mcmc", "seed", "rejected")
_RESERVED = {*METRICS, WARNINGS, *AUTO_METRICS, *_OTHERS, "tv_q25", "tv_q75"}


def own_metrics(study: "Study") -> list[str]:
    """The columns of the user's metrics, without the parts of estimands."""
    estimands = {name for setting in study.settings for name in setting.estimand_names}
    parts = {f"{name}_{part}" for name in estimands for part in ESTIMAND_PARTS}
    return [name for name in study.metric_names if name not in _RESERVED | parts]


def check_columns(names: Iterable[str], taken: Collection[str] = ()) -> None:
    """Each metric also has a column NAME_se in the summary."""
    used = {*_RESERVED, *taken}
    for name in names:
        if {name, f"{name}_se", name.removesuffix("_se")} & used:
            raise InputError(
                f"the name {name} clashes with another column of the results or its NAME_se; choose another"
            )
        used.add(name)
