"""The variables that chains of every base store."""

import numpy as np

from sbart_dist.sampler.forest.records import ABSENT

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


def tree_draws(trees: np.ndarray, cumulative_share: np.ndarray) -> dict[str, np.ndarray]:
    """From the records of trees (draws, trees), and the running sums of s (draws, forests, predictors in use)."""
    draws = {
        "split_share": np.diff(cumulative_share, prepend=0.0) / cumulative_share[..., -1:],
        "frequency": trees["frequency"],
        "phase": trees["phase"],
        "tau": trees["bandwidth"],
        "node_value": np.where(trees["column"] == ABSENT, 0, trees["value"]),
    }
    return {name: v.astype(np.float32) for name, v in draws.items()} | {
        "split_column": trees["column"].copy()
    }
