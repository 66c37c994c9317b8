"""Geweke's test of the default sampler's whole step; `test_joint_distribution` explains it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.direct.chain import DirectChain
from sbart_dist.model.sbart.direct.prior_draws import draw_with_outcomes, surfaces
from sbart_dist.model.sbart.prior_predictive import surviving_draws
from sbart_dist.model.sbart.prior_tilts import tree_outputs
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.base.network import BLOCKS
from sbart_dist.sampler.direct.tilt.splines import SCORES
from sbart_dist.sampler.forest.records import LEAF

LIMIT = 4.5  # standard errors; about 500 statistics in all, so a correct sampler fails 1 seed in 300
PRIOR = {"log_sigma_sd": 0.4, "tail_log_sd": 0.6, "tail_median": 0.3, "rho_shape": 2.0, "split_beta": 1.5}
PRIOR |= {"tilt_beside_network": 1.0, "network_scale_sd": 0.3, "network_shape_sd": 0.3}
GENTLE = PRIOR | {"sigma_mu_scale": 0.3, "gamma_sd": 0.6}  # without the penalty, loops must end by themselves
CASES = {
    "default": {},
    "no-penalty": {"rejection_penalty": 0, "prior": GENTLE},
    "no-network-strong-penalty": {"network": False, "rejection_penalty": 2},
    "logit-matern-intervals": {"link": "logit", "kernel": "matern", "intervals": True},
    "t-cauchy-no-penalty": {"link": "t", "kernel": "cauchy", "rejection_penalty": 0, "prior": GENTLE},
    "exponential-prior-moves": {"kernel": "exponential", "basis_moves": "prior", "network": False},
    "mixture-curves-intervals": {"mixture": True, "network_inputs": 1, "intervals": True},
    "large-with-levels": {"rows": 39, "n_trees": 18, "intervals": True, "replicates": 600},
}


def table(rows):
    rng, levels = np.random.default_rng(0), 3 if rows < 20 else 13
    a = rng.random(rows)
    close = {"near a": a + 0.1 * rng.random(rows)} if rows > 20 else {}
    return pd.DataFrame(
        {"a": a, "b": rng.random(rows), **close, "c": pd.Categorical(np.arange(rows) % levels)}
    )


def coarsened(y, exact_rows):
    """The later rows are rounded, and censored at both ends."""
    edges = np.r_[-1e6, -1.5, -0.5, -0.3, 0, 1, 1e6]
    cell = np.searchsorted(edges[1:-1], y)
    ends = np.stack([edges[cell], edges[cell + 1]])
    ends[:, :exact_rows] = y[:exact_rows]
    return ends


def statistics(settings, chain, parameters, position, y):
    places = chain.engine.base.weights.places
    scalars, trees, weights = parameters["scalars"], parameters["trees"], parameters["weights"]
    location, log_scale, skew, log_tail = surfaces(settings, chain, weights)
    residual, outputs = (y - location) / np.exp(log_scale), tree_outputs(trees, chain.problem.features.unit)
    waves = np.cos(trees["frequency"][..., None] * SCORES + trees["phase"][..., None])
    r, shares = outputs.transpose(0, 2, 1) @ waves, parameters["cumulative_share"]
    nearest = np.abs(np.arcsinh(residual)[..., None] - SCORES).argmin(axis=-1)[..., None]
    slopes = weights[:, places["slopes"]]
    signed = {"gamma": scalars["gamma"] - 1, "skew": skew[:, 0], "location": location[:, 0]}
    signed |= {"log scale": log_scale[:, 0] + 0.5, "log tail": log_tail[:, 0] - np.log(0.3)}
    signed |= {"residual": residual.mean(axis=1), "log rho": np.log(scalars["rho"])}
    found = signed | {f"size of {name}": np.abs(values) for name, values in signed.items()}
    for block in places.keys() & {
        *BLOCKS,
        "effects",
        "scales",
        "curves",
        "component_means",
        "component_log_sds",
        "component_log_odds",
    }:
        found[f"coordinates of {block}"] = np.square(position[:, places[block]]).sum(axis=1)
        found[f"weights of {block}"] = np.abs(weights[:, places[block]]).sum(axis=1)
    return found | {
        "scales": position[:, places["scales"]].sum(axis=1),
        "sigma_mu": parameters["forest"]["sigma_mu"],
        "concentration": parameters["forest"]["concentration"],
        "largest share": np.diff(shares, prepend=0).max(axis=1) / shares[:, -1],
        "leaves": (trees["column"] == LEAF).sum(axis=(1, 2)),
        "tau": trees["bandwidth"].mean(axis=1),
        "frequency": np.abs(trees["frequency"]).mean(axis=1),
        "phase": np.cos(trees["phase"]).mean(axis=1),
        "size of outputs": np.abs(outputs).mean(axis=(1, 2)),
        "tilt at the data": (np.take_along_axis(r, nearest, axis=-1)[..., 0] - r.mean(axis=-1)).mean(axis=1),
        "curve terms": (weights[:, places["curves"]] != 0).sum(axis=1),
        "slopes": (slopes != 0).sum(axis=1),
        "size of slopes": np.abs(slopes).sum(axis=1),
        "size of residuals": np.abs(residual).mean(axis=1),
    }


def drifts(rows=7, intervals=False, replicates=1500, iterations=11, **case):
    """For each statistic, the mean change in its rank, in standard errors."""
    small = {
        "n_trees": 3,
        "network": True,
        "network_units": 4,
        "mixture": False,
        "y_transform": "none",
        "prior": PRIOR,
    }
    settings, rng, exact_rows = (
        Settings(**small | case),
        np.random.default_rng(2),
        rows // 3 if intervals else rows,
    )
    lower = np.arange(rows, dtype=float)
    chain = DirectChain(settings, table(rows), lower, Schedule(warmup=0), 1, lower + (lower >= exact_rows))
    engine, state = chain.engine, chain.engine.state
    state.scalars["log_step"] = np.log([0.04, 0.07] if settings.mixture else [0.07, 0.3])
    draw = partial(draw_with_outcomes, settings, chain, rng=rng)
    before, y, start = surviving_draws(draw, replicates, settings.n_trees * rows)
    after, end, accepted = before.copy(), start.copy(), []
    for k in range(replicates):
        engine.parameters[0], state.vectors.position[: start.shape[1]] = before[k], start[k]
        state.vectors.momentum[:] = rng.normal(size=state.vectors.momentum.shape)
        state.scalars["acceptance_uniform"] = rng.uniform(-1, 1)
        state.rows.y[:, state.rows.weight > 0] = coarsened(y[k], exact_rows)
        accepted.append(engine.iterate(np.zeros(iterations, bool))[1])
        after[k], end[k] = engine.parameters[0], state.vectors.position[: start.shape[1]]
    for move in ("base", "joint", "tree", "basis"):
        assert np.concatenate(accepted)[f"{move}_acceptance"].mean() > 0.2, move
    y = np.array([coarsened(values, exact_rows).clip(-1e3, 1e3).mean(axis=0) for values in y])  # as observed
    old, new = statistics(settings, chain, before, start, y), statistics(settings, chain, after, end, y)
    assert np.mean(old["slopes"] != new["slopes"]) > 0.3
    changes = {name: np.diff(rankdata([old[name], new[name]]).reshape(2, -1), axis=0)[0] for name in old}
    return {name: d.mean() / d.std() * np.sqrt(replicates) for name, d in changes.items() if d.any()}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_iterations_keep_the_joint_distribution(case):
    assert {name: round(z, 1) for name, z in drifts(**case).items() if not abs(z) < LIMIT} == {}
