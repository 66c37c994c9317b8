"""The metrics and estimands that a study's config names."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from hydra.utils import get_object

from sbart_dist.data.sources import Dataset, Source
from sbart_dist.errors import InputError
from sbart_dist.scoring.estimands import Estimand
from sbart_dist.scoring.fits import Fit
from sbart_dist.targets.importing import build_target
from sbart_dist.targets.inputs import without_files

Metric = Callable[[Fit, Dataset], Any]


def build_metric(name: str, config: Mapping[str, Any], is_estimand: bool, source: Source) -> Metric:
    """A function gets the config's other keys as keywords; a class is built from them, and then called."""
    config = without_files(config)
    if is_estimand:
        return Estimand(name, config, source)
    if not isinstance(target := config.get("_target_"), str):
        raise InputError(f"metrics.{name} has no _target_, the function that computes it")
    try:
        found = get_object(target)
    except Exception as error:
        reason = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"cannot import metrics.{name}._target_={target}: {reason}") from None
    arguments = {key: value for key, value in config.items() if key != "_target_"}
    try:
        metric: Any = (
            build_target(f"metrics.{name}", config) if inspect.isclass(found) else partial(found, **arguments)
        )
        inspect.signature(metric).bind("fit", "data")
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"metrics.{name}: {target} cannot be called with (fit, data): {error}") from None
    return metric


def columns_of(name: str, result: Any, prefix: str) -> dict[str, float | str]:
    """A metric's result by column, as strict JSON."""
    if isinstance(result, Mapping):
        values = {
            prefix + re.sub(r"\W", "_", str(key), flags=re.ASCII): value for key, value in result.items()
        }
        if len(values) < len(result):
            raise InputError(
                f"the keys of metric {name} must differ in their letters or digits: {list(result)}"
            )
    else:
        values = {name: result}
    for column, value in values.items():
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            what = f"shape {np.shape(value)}" if np.size(value) != 1 else repr(value)[:40]
            raise InputError(f"metric {column} gave {what}, where a number or a dict of numbers is needed")
    numbers = {column: float(np.asarray(value).item()) for column, value in values.items()}
    return {column: value if math.isfinite(value) else str(value) for column, value in numbers.items()}
