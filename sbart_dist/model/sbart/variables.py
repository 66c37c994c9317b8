"""The variables that a chain stores, and how they are read off the sampler's records."""

from typing import Any

import numpy as np

from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.augmented.allocation import Sizes
from sbart_dist.sampler.forest.records import (
    ABSENT,
)

FORESTS = ("tilt", "location", "scale")
DIMS = {
    "gamma": (),
    "rho": (),
    "sigma_mu": ("forest",),
    "concentration": ("forest",),
    "split_share": ("forest", "predictor"),
    "frequency": ("tree",),
    "phase": ("tree",),
    "tau": ("tree",),
    "split_column": ("tree", "node"),
    "node_value": ("tree", "node"),
    "intercept": (),
    "coefficient": ("column",),
    "sigma": (),
    "scale_coefficient": ("column",),
    "tail": (),
    "skew": (),
}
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
        "split_share": np.diff(cumulative, prepend=0.0) / cumulative[..., -1:],
        "frequency": trees["frequency"],
        "phase": trees["phase"],
        "tau": trees["bandwidth"],
        "node_value": np.where(trees["column"] == ABSENT, 0, trees["value"]),
        "intercept": intercepts[:, s.LOCATION],
        "sigma": np.exp(intercepts[:, s.SCALE]),
        "coefficient": parameters["slope"][:, s.LOCATION],
        "scale_coefficient": parameters["slope"][:, s.SCALE],
    }
    return {name: values.astype(np.float32) for name, values in draws.items()} | {
        "split_column": trees["column"].copy()
    }
