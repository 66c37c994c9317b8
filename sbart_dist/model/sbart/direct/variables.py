"""The variables that a chain stores, to and from the sampler's records."""

from collections.abc import Mapping

import numpy as np

from sbart_dist.model.sbart.variables import DIMS as SHARED_DIMS
from sbart_dist.model.sbart.variables import tree_draws
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

DIMS = SHARED_DIMS | {"network_weight": ("weight",), "level_effect": ("factor_level",)}


def as_draws(
    parameters: np.ndarray, layout: s.Layout, columns: int, means: np.ndarray
) -> dict[str, np.ndarray]:
    """The variables of `DIMS` from an array of parameter records, over the predictors in use."""
    trees, weights, cumulative = (
        parameters["trees"],
        parameters["weights"],
        parameters["cumulative_share"][:, None],
    )
    intercepts = weights[:, layout["intercepts"] : layout["slopes"]] + means
    slopes = weights[:, layout["slopes"] :]
    draws = {
        **{name: parameters["scalars"][name] for name in ("gamma", "rho")},
        **{name: parameters["forest"][name][:, None] for name in ("sigma_mu", "concentration")},
        "intercept": intercepts[:, s.LOCATION],
        "sigma": np.exp(intercepts[:, s.SCALE]),
        "skew": intercepts[:, s.SKEW],
        "tail": LEAST_TAIL + np.exp(intercepts[:, s.TAIL]),
        "coefficient": slopes[:, :columns],
        "scale_coefficient": slopes[:, columns : 2 * columns],
        "network_weight": weights[:, : layout["effects"]],
        "level_effect": weights[:, layout["effects"] : layout["scales"]],
    }
    return {name: v.astype(np.float32) for name, v in draws.items()} | tree_draws(trees, cumulative)


def intercepts_of(draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """(draws, surfaces), as `noise.noise_at` takes them."""
    parts = [
        draws["intercept"],
        np.log(draws["sigma"]),
        draws["skew"],
        np.log(np.maximum(draws["tail"] - LEAST_TAIL, 1e-9)),
    ]
    return np.stack(parts, axis=1).astype(np.float64)
