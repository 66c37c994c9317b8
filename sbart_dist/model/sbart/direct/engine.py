"""The sampler, set up on numbers that are already encoded and standardised."""

import math
from typing import NamedTuple, Self

import numpy as np

from sbart_dist.model.sbart.chain import Engine
from sbart_dist.model.sbart.direct.weights import Shape, weights_prior
from sbart_dist.model.sbart.priors import log_link, model_of
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.allocation import Features, allocate, parameter_dtype, rounded_up
from sbart_dist.sampler.direct.step import run
from sbart_dist.sampler.direct.tilt.links import LINK_GRID
from sbart_dist.sampler.forest.records import ABSENT, LEAF, NODES, Model
from sbart_dist.sampler.numerics.products import PAIR


class _Effort(NamedTuple):
    """An iteration spends most on the part that does most."""

    base_leaps: int
    joint_leaps: int
    joint_every: int
    tree_visits: float  # as a share of the trees


_WITH_NETWORK, _WITHOUT_NETWORK = _Effort(24, 10, 5, 0.08), _Effort(3, 12, 2, 0.3)
# Iterations of the tilt with s uniform. In more, it fits a wide table's noise and is slow to let go.
_MOST_UNIFORM = 166


class Problem(NamedTuple):
    features: Features
    ends: np.ndarray  # (rows, 2): the interval that holds y
    weight: np.ndarray  # (rows,)
    predictor_of: np.ndarray  # (columns,): 0, 1, ... without gaps

    def subset(self, rows: np.ndarray | slice) -> Self:
        features = Features(*(values[rows] for values in self.features))
        return self._replace(features=features, ends=self.ends[rows], weight=self.weight[rows])


class DirectEngine(Engine):
    stats_dtype = s.STATS

    def __init__(self, settings: Settings, problem: Problem, shape: Shape, warmup: int, seed: int) -> None:
        weights = weights_prior(shape, settings.prior)
        problem, first_interval = _in_whole_pairs(problem)
        self.problem = problem  # in the sampler's order
        model = _model_record(settings, shape, problem.weight.sum(), warmup)
        model["first_interval"], model["first_tile_weight"] = first_interval, problem.weight[: s.TILE].sum()
        model["n_scales"] = len(np.unique(weights.groups["scale"]))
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
            "information": state.vectors.information,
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
        starts = {s.SCALE: rng.uniform(-0.2, 0.6)}
        if layout["channels"]:  # under light tails a network would chase outliers
            starts[s.TAIL] = np.log(rng.uniform(0.5, 0.9))
        for surface, start in starts.items():
            at = layout["intercepts"] + surface
            state.vectors.position[at] = (start - intercept_means(settings)[surface]) / state.vectors.sd[at]

        scalars, trees, forest = state.scalars, state.tilt.trees, state.tilt.hyper
        scalars["gamma"] = prior.gamma_mean + 0.5 * prior.gamma_sd * rng.normal()
        scalars["rho"] = np.sqrt(prior.rho_shape / prior.rho_rate) * rng.lognormal(0, 0.4)
        scalars["log_step"], scalars["level"] = np.log([0.05, 0.1]), rng.uniform(-1, 1)
        trees["column"], trees["size"] = [LEAF] + [ABSENT] * (NODES - 1), 1
        trees["bandwidth"] = prior.tau_mean * rng.lognormal(0, 0.5, len(trees))
        trees["frequency"] = rng.normal(size=len(trees)) / scalars["rho"]
        trees["phase"] = rng.uniform(0, 2 * np.pi, len(trees))
        forest["sigma_mu_scale"] = prior.sigma_mu_scale * (
            prior.tilt_beside_network if layout["channels"] else 1
        )
        forest["sigma_mu"] = forest["sigma_mu_scale"] * rng.lognormal(-1, 0.5)
        forest["concentration"] = max(len(state.tilt.cumulative_share), 1)
        state.tilt.cumulative_share[:] = np.arange(1, len(state.tilt.cumulative_share) + 1)


def link_table(settings: Settings) -> np.ndarray:
    return log_link(settings, LINK_GRID[: 0 if settings.link == "probit" else None]).astype(np.float32)


def intercept_means(settings: Settings) -> np.ndarray:
    return np.array([0.0, settings.prior.log_sigma_mean, 0.0, np.log(settings.prior.tail_median)])


def _in_whole_pairs(problem: Problem) -> tuple[Problem, int]:
    """The exact rows and then the intervals, each padded with weightless repeats, and where the intervals begin."""
    is_exact = problem.ends[:, 0] == problem.ends[:, 1]
    order = np.arange(len(is_exact))
    if len(order) > s.TILE:  # the first tile must be typical
        np.random.default_rng(0).shuffle(order)
    kinds = [order[is_exact[order]], order[~is_exact[order]]]
    padded = [np.resize(rows, rounded_up(len(rows), PAIR)) for rows in kinds]
    is_real = np.concatenate(
        [np.arange(len(more)) < len(rows) for rows, more in zip(kinds, padded, strict=True)]
    )
    problem = problem.subset(np.concatenate(padded))
    return problem._replace(weight=problem.weight * is_real), len(padded[0])


def _model_record(settings: Settings, shape: Shape, total_weight: float, warmup: int) -> Model:
    effort = _WITH_NETWORK if shape.channels else _WITHOUT_NETWORK
    own = effort._asdict() | {
        "base_leaps": _WITH_NETWORK.base_leaps if shape.levels else effort.base_leaps,
        "tree_visits": math.ceil(settings.n_trees * effort.tree_visits),
        "intercept_mean": intercept_means(settings),
        "total_weight": total_weight,
        "warmup": warmup,
        "greedy_for": warmup // 5,
        "tails_from": warmup // (5 if shape.channels else 12),
        "shape_from": warmup * 2 // 5 if shape.channels else warmup // 2,
        "tilt_from": warmup * 3 // 4 if shape.channels else warmup // 6,
        "sparse_from": warmup * 11 // 12 if shape.channels else warmup // 6 + min(warmup // 3, _MOST_UNIFORM),
    }
    return model_of(s.MODEL, settings, total_weight, shape.columns, own)
