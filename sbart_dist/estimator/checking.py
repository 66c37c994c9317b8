"""The check of a fit against its training data: run once when the fit ends, and kept in its record."""

import warnings

from numpy.typing import ArrayLike

from sbart_dist.estimator.fit_plan import sampler_of
from sbart_dist.estimator.inputs import RecordedFit
from sbart_dist.model.checking.check import FitCheck, check_fit
from sbart_dist.store.fits.saved import FitRecord


def check_of(record: FitRecord) -> FitCheck:
    """An interrupted fit has none stored, and nor has one of an earlier release."""
    if "check" in record.run:
        return FitCheck.from_dict(record.run["check"])
    settings = sampler_of(record.parameters).settings
    return check_fit(
        RecordedFit(record), record.X, record.y, record.y_upper, record.weight, settings, record.rows
    )


def with_check(record: FitRecord) -> FitRecord:
    check = check_of(record)
    record.run["check"] = check.to_dict()
    record.notes += check.notes
    return record


def unsettled(record: FitRecord, levels: ArrayLike = (), mean: bool = False) -> list[str]:
    """Why the training data cannot settle the quantiles at these levels, or the mean."""
    if "check" not in record.run:
        return []
    check = check_of(record)
    return [why for why in (check.unsettled_mean if mean else None, check.unsettled_quantiles(levels)) if why]


def warn_if_unsettled(record: FitRecord, levels: ArrayLike = (), mean: bool = False) -> None:
    for why in unsettled(record, levels, mean):
        warnings.warn(why, stacklevel=3)
