"""Geweke's test of the whole step, with independent replicates.

Draw parameters from the prior and data from them: the parameters are then an exact posterior draw, and stay one
however many iterations follow. So every statistic has the same distribution before and after. The prior and the data
come from numpy code that shares nothing with the kernels.
"""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

from sbart_dist import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.augmented.chain import AugmentedChain
from sbart_dist.model.sbart.augmented.prior_draws import draw_with_outcomes
from sbart_dist.model.sbart.prior_predictive import surviving_draws
from sbart_dist.model.sbart.prior_tilts import tree_outputs
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

LIMIT = 4.5  # standard errors; about 600 statistics in all, so a correct sampler fails 1 seed in 250

PRIOR = {
    "intercept_sd": 0.7,
    "slope_sd": 0.5,
    "log_sigma_sd": 0.4,
    "location_sigma_mu_scale": 0.4,
    "scale_sigma_mu_scale": 0.1,
    "tail_log_sd": 0.6,
    "tail_median": 0.3,
    "rho_shape": 2.0,
    "split_beta": 1.5,
    "sigma_mu_scale": 1.0,
}
GENTLE = PRIOR | {
    "sigma_mu_scale": 0.15,
    "gamma_sd": 0.6,
}  # without the penalty, loops must end by themselves
PAPER_SPARSE = {"base": "sparse_linear", "basis_moves": "hamiltonian"}
VARIANTS = {
    "location-scale": {"base": "location_scale"},
    "paper": {"base": "linear", "basis_moves": "prior"},
    "paper-sparse": PAPER_SPARSE | {"replicates": 2000},
    "logit-matern": {"base": "location_scale", "link": "logit", "kernel": "matern"},
    "t-cauchy-forest": {"base": "forest", "link": "t", "link_df": 5, "kernel": "cauchy"},
    "t-exponential-sparse": {"base": "sparse_linear", "link": "t", "link_df": 1.5, "kernel": "exponential"},
    # More rows, and more trees, than one vector has lanes.
    "large": {"base": "location_scale", "rows": 19, "n_trees": 18, "replicates": 1200, "iterations": 19},
}
CASES = {
    **VARIANTS,
    **{
        f"{name}-no-penalty": {"replicates": 2000, "iterations": 30}
        | case
        | {"rejection_penalty": 0, "prior": GENTLE}
        for name, case in VARIANTS.items()
    },
    "strong-penalty": {"base": "location_scale", "rejection_penalty": 2},
    "paper-sparse-large": PAPER_SPARSE | {"rows": 19, "n_trees": 18, "replicates": 800, "iterations": 25},
    "forest-hamiltonian": {
        "base": "forest",
        "basis_moves": "hamiltonian",
        "replicates": 1500,
        "iterations": 25,
    },
    "surfaces-overflow": {"base": "location_scale", "surface_room": 4, "iterations": 25},
}


def tiny_table(rows):
    rng, levels = np.random.default_rng(0), np.resize(list("uvw"), rows)
    return pd.DataFrame({"a": rng.random(rows), "b": rng.random(rows), "c": pd.Categorical(levels)})


def iterate_from(engine, start, y, iterations):
    state = engine.state
    engine.parameters[:] = start
    state.predictors.order[:] = np.arange(len(state.predictors.order))
    state.predictors.is_ordered[:] = False
    state.rows.y[: len(y)] = state.rows.ordered_y[: len(y)] = y
    with suppress(InputError):  # with no penalty, one replicate in thousands runs away; it stays where it was
        engine.iterate(np.zeros(iterations, bool))
    return engine.parameters[0].copy()


def statistics(settings, sizes, parameters, X, y):
    unit, standard = Encoding.fit(X).transform(X)
    scalars, outputs = parameters["scalars"], tree_outputs(parameters["trees"], unit)
    found = {name: scalars[name] for name in ("gamma", "rho", "tail", "skew")}
    surfaces = parameters["surfaces"]["intercept"][..., None] + parameters["slope"] @ standard.T
    for k, part in enumerate(sizes.forest_slices()):
        if sizes.trees[k]:
            trees, shares = parameters["trees"][:, part], parameters["cumulative_share"][:, k]
            found |= {
                f"sigma_mu {k}": parameters["forests"]["sigma_mu"][:, k],
                f"concentration {k}": parameters["forests"]["concentration"][:, k],
                f"largest share {k}": np.diff(shares, prepend=0).max(axis=1) / shares[:, -1],
                f"leaves {k}": (trees["column"] == LEAF).sum(axis=(1, 2)),
                f"splits on dummies {k}": (trees["column"] >= 2).sum(axis=(1, 2)),
                f"tau {k}": trees["bandwidth"].mean(axis=1),
                f"cut {k}": np.abs(trees["value"][:, 0, 1] - 0.5) * (trees["column"][:, 0, 1] >= 0),
                f"size of output {k}": np.abs(outputs[:, part]).mean(axis=(1, 2)),
            }
            if k:
                surfaces[:, k - 1] += outputs[:, part].sum(axis=1)
    position = residual = (y - surfaces[:, 0]) / np.exp(np.clip(surfaces[:, 1], -80, 80))
    if settings.base == "location_scale":
        tail, skew = scalars["tail"][:, None], scalars["skew"][:, None]
        position = (np.arcsinh(tail * np.cosh(skew) * residual + np.sinh(skew)) - skew) / tail
    else:
        position = y
    tilt = parameters["trees"][:, : settings.n_trees]
    basis = np.sqrt(2) * np.cos(tilt["frequency"][..., None] * position[:, None] + tilt["phase"][..., None])
    return found | {
        "spread of gamma": np.abs(scalars["gamma"] - settings.prior.gamma_mean),
        "spread of skew": np.abs(scalars["skew"]),
        "spread of tail": np.abs(np.log((scalars["tail"] - LEAST_TAIL) / settings.prior.tail_median)),
        "spread of rho": np.abs(scalars["rho"] ** 2 - settings.prior.rho_shape / settings.prior.rho_rate),
        "spread of sigma_mu": np.abs(
            np.log(parameters["forests"]["sigma_mu"][:, 0] / settings.prior.sigma_mu_scale)
        ),
        "spread of log scale": np.abs(
            parameters["surfaces"]["intercept"][:, 1] - settings.prior.log_sigma_mean
        ),
        "frequency": np.abs(tilt["frequency"]).mean(axis=1),
        "phase": np.cos(tilt["phase"]).mean(axis=1),
        "slopes": (parameters["slope"] != 0).sum(axis=(1, 2)),
        "size of slopes": np.abs(parameters["slope"]).sum(axis=(1, 2)),
        "intercept": np.abs(parameters["surfaces"]["intercept"][:, 0]),
        "log scale": surfaces[:, 1].mean(axis=1),
        "residual": residual.mean(axis=1),
        "size of residual": np.abs(residual).mean(axis=1),
        "tilt at the data": (basis * outputs[:, : settings.n_trees]).sum(axis=1).mean(axis=1),
    }


def drifts(rows=7, replicates=3000, iterations=40, surface_room=None, **case):
    """For each statistic, the mean change in its rank, in standard errors."""
    settings = Settings(**{"n_trees": 3, "base_trees": 3, "y_transform": "none", "prior": PRIOR} | case)
    X = tiny_table(rows)
    engine = AugmentedChain(settings, X, np.arange(rows), Schedule(warmup=0), seed=1).engine
    if surface_room:
        trajectory = engine.state.trajectory._replace(cholesky=np.zeros((2, surface_room, surface_room)))
        engine.state = engine.state._replace(trajectory=trajectory)
    draw = partial(draw_with_outcomes, settings, engine.sizes, X, rng=np.random.default_rng(2))
    before, y = surviving_draws(draw, replicates, sum(engine.sizes.trees) * rows)
    after = np.array([iterate_from(engine, *pair, iterations) for pair in zip(before, y, strict=True)])
    assert np.mean(before["scalars"]["gamma"] != after["scalars"]["gamma"]) > 0.99
    old, new = (statistics(settings, engine.sizes, parameters, X, y) for parameters in (before, after))
    result = {}
    for name in old:
        change = np.diff(rankdata([old[name], new[name]]).reshape(2, -1), axis=0)[0]
        if change.any():
            result[name] = change.mean() / change.std() * np.sqrt(replicates)
    return result


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_iterations_keep_the_joint_distribution(case):
    assert {name: round(z, 1) for name, z in drifts(**case).items() if not abs(z) < LIMIT} == {}
