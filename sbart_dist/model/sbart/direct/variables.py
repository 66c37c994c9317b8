"""The variables that a chain stores, from the sampler's records."""

import numpy as np

from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.variables import tree_draws


def as_draws(parameters: np.ndarray, base: BaseDensity) -> dict[str, np.ndarray]:
    """From an array of parameter records. `split_share` is over the predictors in use."""
    tilt = {name: parameters["scalars"][name] for name in ("gamma", "rho")}
    tilt |= {name: parameters["forest"][name][:, None] for name in ("sigma_mu", "concentration")}
    return (
        {name: values.astype(np.float32) for name, values in tilt.items()}
        | tree_draws(parameters["trees"], parameters["cumulative_share"][:, None])
        | base.variables(parameters["weights"])
    )
