"""The variables that a chain stores, and how they are read off the sampler's records."""

from typing import Any

import numpy as np

from sbart_dist.model.sbart.variables import tree_draws
from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.augmented.allocation import Sizes

FORESTS = ("tilt", "location", "scale")
LOCATION_SCALE_ONLY = ("scale_coefficient", "tail", "skew")


def as_draws(parameters: np.ndarray, sizes: Sizes) -> dict[str, Any]:
    """The variables of `DIMS` from an array of parameter records, over the predictors and columns in use."""
    scalars, trees, intercepts = (
        parameters["scalars"],
        parameters["trees"],
        parameters["surfaces"]["intercept"],
    )
    present = np.flatnonzero(sizes.trees)
    cumulative = parameters["cumulative_share"][:, present]
    draws = {
        **{name: scalars[name] for name in ("gamma", "rho", "tail", "skew")},
        **{name: parameters["forests"][name][:, present] for name in ("sigma_mu", "concentration")},
        "intercept": intercepts[:, s.LOCATION],
        "sigma": np.exp(intercepts[:, s.SCALE]),
        "coefficient": parameters["slope"][:, s.LOCATION],
        "scale_coefficient": parameters["slope"][:, s.SCALE],
    }
    return {name: v.astype(np.float32) for name, v in draws.items()} | tree_draws(trees, cumulative)
