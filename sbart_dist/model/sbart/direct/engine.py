"""The sampler, set up on numbers that are already encoded and standardised."""

from typing import NamedTuple, Self

import numpy as np

from sbart_dist.model.sbart.chain import Engine
from sbart_dist.model.sbart.direct.knobs import K
from sbart_dist.model.sbart.direct.weights import Shape, weights_prior
from sbart_dist.model.sbart.priors import log_link, model_of
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.allocation import Features, allocate, parameter_dtype, rounded_up
from sbart_dist.sampler.direct.step import run
from sbart_dist.sampler.direct.tilt.links import LINK_GRID
from sbart_dist.sampler.forest.records import ABSENT, LEAF, NODES, Model
from sbart_dist.sampler.numerics.products import PAIR


class Problem(NamedTuple):
    features: Features
    ends: np.ndarray  # (rows, 2): the interval that holds y
    weight: np.ndarray  # (rows,)
    predictor_of: np.ndarray  # (columns,): 0, 1, ... without gaps

    def subset(self, rows: np.ndarray) -> Self:
        features = Features(*(values[rows] for values in self.features))
        return self._replace(features=features, ends=self.ends[rows], weight=self.weight[rows])


class DirectEngine(Engine):
    stats_dtype = s.STATS

    def __init__(self, settings: Settings, problem: Problem, shape: Shape, warmup: int, seed: int) -> None:
        weights = weights_prior(shape, settings.prior)
        problem, first_interval = _in_whole_pairs(problem)
        model = _model_record(settings, shape, problem.weight.sum(), warmup)
        model["first_interval"] = first_interval
        dtype = parameter_dtype(settings.n_trees, len(set(problem.predictor_of)), weights.layout)
        self.parameters = np.zeros(1, dtype)
        self.state = allocate(model, weights, self.parameters[0], *problem, link_table(settings), seed)
        self._disperse(settings, np.random.default_rng(seed))

    def _run(self, words: np.ndarray, keep: np.ndarray, kept: np.ndarray, stats: np.ndarray) -> None:
        run(self.state, words, keep, kept, stats)

    def carried(self) -> dict[str, np.ndarray]:
        state = self.state
        return {
            "parameters": self.parameters.view(np.uint64),
            "rng": state.rng.base.view(np.uint64),
            "position": state.vectors.position,
            "momentum": state.vectors.momentum[s.BASE_MOVE],
            "mass": state.vectors.mass,
            "r": state.tables.r[0],
        }

    def _disperse(self, settings: Settings, rng: np.random.Generator) -> None:
        """Each chain starts from its own hidden weights, scales, intercepts and tilt, most of them from the prior."""
        prior, state, layout = settings.prior, self.state, self.state.network.layout
        spread = np.zeros(layout["tilt"])
        spread[: layout["scales"]], spread[layout["output"] : layout["warps"]] = 1.0, 0.2
        spread[layout["scales"] : layout["slopes"]] = 0.3
        state.vectors.position[: len(spread)] = spread * rng.normal(size=len(spread))
        # A base that starts too wide narrows smoothly; one that starts too narrow sees only outliers.
        sigma = layout["intercepts"] + s.SCALE
        state.vectors.position[sigma] = (rng.uniform(-0.2, 0.6) - prior.log_sigma_mean) / state.vectors.sd[
            sigma
        ]

        scalars, trees, forest = state.scalars, state.tilt.trees, state.tilt.hyper
        scalars["gamma"] = prior.gamma_mean + 0.5 * prior.gamma_sd * rng.normal()
        scalars["rho"] = np.sqrt(prior.rho_shape / prior.rho_rate) * rng.lognormal(0, 0.4)
        scalars["log_step"], scalars["level"] = np.log([0.05, 0.1]), rng.uniform(-1, 1)
        trees["column"], trees["size"] = [LEAF] + [ABSENT] * (NODES - 1), 1
        trees["bandwidth"] = prior.tau_mean * rng.lognormal(0, 0.5, len(trees))
        trees["frequency"] = rng.normal(size=len(trees)) / scalars["rho"]
        trees["phase"] = rng.uniform(0, 2 * np.pi, len(trees))
        forest["sigma_mu_scale"] = prior.sigma_mu_scale
        forest["sigma_mu"] = prior.sigma_mu_scale * rng.lognormal(-1, 0.5)
        forest["concentration"] = max(len(state.tilt.cumulative_share), 1)
        state.tilt.cumulative_share[:] = np.arange(1, len(state.tilt.cumulative_share) + 1)


def link_table(settings: Settings) -> np.ndarray:
    return log_link(settings, LINK_GRID[: 0 if settings.link == "probit" else None]).astype(np.float32)


def intercept_means(settings: Settings) -> np.ndarray:
    return np.array([0.0, settings.prior.log_sigma_mean, 0.0, np.log(settings.prior.tail_median)])


def _in_whole_pairs(problem: Problem) -> tuple[Problem, int]:
    """The exact rows and then the intervals, each padded with weightless repeats, and where the intervals begin."""
    is_exact = problem.ends[:, 0] == problem.ends[:, 1]
    kinds = [np.flatnonzero(is_exact), np.flatnonzero(~is_exact)]
    padded = [np.resize(rows, rounded_up(len(rows), PAIR)) for rows in kinds]
    is_real = np.concatenate(
        [np.arange(len(more)) < len(rows) for rows, more in zip(kinds, padded, strict=True)]
    )
    problem = problem.subset(np.concatenate(padded))
    return problem._replace(weight=problem.weight * is_real), len(padded[0])


def _model_record(settings: Settings, shape: Shape, total_weight: float, warmup: int) -> Model:
    net = shape.channels > 0
    own = {
        "intercept_mean": intercept_means(settings),
        "total_weight": total_weight,
        "base_leaps": K["L"] if net or shape.levels else K["L0"],
        "joint_leaps": K["JL"],
        "joint_every": K["JE"] if net else K["JE0"],
        "tree_visits": -(-settings.n_trees * (K["TV"] if net else K["TV0"]) // 50),
        "warmup": warmup,
        "greedy_for": warmup // 5,
        "tilt_from": warmup // K["tf"],
        "sparse_from": warmup // 2,
        "knob": [
            K[k] for k in ["mv", "bs", "reach", "fr", "dv", "j0", "j1", "acc0", "acc1", "eh", "el", "ei"]
        ],
    }
    return model_of(s.MODEL, settings, total_weight, shape.columns, own)
