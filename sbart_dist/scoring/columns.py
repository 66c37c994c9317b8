"""The names of the metrics' columns."""

from collections.abc import Collection, Iterable

from sbart_dist.errors import InputError

METRICS = (
    *("tv", "hellinger", "log_density", "crps", "coverage_50", "coverage_90", "band_coverage"),
    *("rhat_median", "rhat_worst", "ess_median", "rejected_mean", "fit_seconds", "score_seconds"),
)
# These are columns only of a study that has some.
WARNINGS = "warning_count"
AUTO_METRICS = ("iterations", "converged")
ESTIMAND_PARTS = ("estimate", "lower", "upper", "truth")  # of one replication: NAME_estimate and so on
REJECTED_KIND = "rejected_kind"  # in the summary: whether rejected_mean is a count or an expectation

_OTHERS = ("setting", "study", "replication", "replications", "data", "model", "mcmc", "seed", "rejected")
RESERVED = {*METRICS, WARNINGS, REJECTED_KIND, *AUTO_METRICS, *_OTHERS, "tv_q25", "tv_q75"}


def check_columns(names: Iterable[str], taken: Collection[str] = ()) -> None:
    """Each metric also has a column NAME_se in the summary."""
    used = {*RESERVED, *taken}
    for name in names:
        if {name, f"{name}_se", name.removesuffix("_se")} & used:
            raise InputError(
                f"the name {name} clashes with another column of the results or its NAME_se; choose another"
            )
        used.add(name)
