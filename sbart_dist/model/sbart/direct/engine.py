"""The sampler, set up on numbers that are already encoded and standardised."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sbart_dist.model.sbart.chain import Engine
from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.direct.parts.part import Shape, Training
from sbart_dist.model.sbart.direct.warmup import disperse, plan_for, set_effort, set_stages
from sbart_dist.model.sbart.priors import log_link, model_of
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.allocation import Features, Weights, allocate, parameter_dtype, rounded_up
from sbart_dist.sampler.direct.step import run
from sbart_dist.sampler.direct.tilt.links import LINK_GRID
from sbart_dist.sampler.forest.records import Model
from sbart_dist.sampler.numerics.products import PAIR

_FAR = 4.0  # in standardised y: outliers and open ends count as this far out in the choice of a start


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
        prior, self.base = settings.prior, BaseDensity(shape, settings)
        self.problem = _in_whole_pairs(problem)  # in the sampler's order
        (features, ends, weight, predictor_of), weights = self.problem, self.base.weights
        dtype = parameter_dtype(settings.n_trees, len(set(predictor_of)), len(weights.unit_sd))
        self.parameters = np.zeros(1, dtype)
        self.state = allocate(
            _model_record(settings, self.problem, weights),
            weights,
            self.parameters[0],
            partial(self.base.records, features=features),
            features.unit,
            ends,
            weight,
            predictor_of,
            link_table(settings),
            seed,
        )
        beside = prior.tilt_beside_network if shape.has_network else 1
        self.state.tilt.hyper["sigma_mu_scale"] = prior.sigma_mu_scale * beside
        self.plan = plan_for(shape, warmup, settings.base_rules)
        set_stages(self.state, self.base, self.plan)
        training = Training(problem.features, problem.ends.clip(-_FAR, _FAR).mean(axis=1), problem.weight)
        disperse(self.state, self.base, settings, training, np.random.default_rng(seed))

    def _run(self, words: np.ndarray, keep: np.ndarray, kept: np.ndarray, stats: np.ndarray) -> None:
        left = max(self.plan.warmup - self.state.scalars["iteration"], 0)
        for effort, part in zip(self.plan.efforts, (slice(0, left), slice(left, None)), strict=True):
            if len(keep[part]):
                set_effort(self.state, effort)
                run(self.state, words, keep[part], kept[keep[: part.start].sum() :], stats[part])

    def carried(self) -> dict[str, np.ndarray]:
        state = self.state
        return {
            "parameters": self.parameters.view(np.uint64),
            "rng": state.rng.base.view(np.uint64),
            "position": state.vectors.position,
            "momentum": state.vectors.momentum[s.BASE_MOVE],
            "information": state.warmup.information,
            "r": state.tables.r[0],
        }


def link_table(settings: Settings) -> np.ndarray:
    return log_link(settings, LINK_GRID[: 0 if settings.link == "probit" else None]).astype(np.float32)


def _in_whole_pairs(problem: Problem) -> Problem:
    """The exact rows and then the intervals, each padded with weightless repeats."""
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
    return problem._replace(weight=problem.weight * is_real)


def _model_record(settings: Settings, problem: Problem, weights: Weights) -> Model:
    own = {
        "total_weight": problem.weight.sum(),
        "first_tile_weight": problem.weight[: s.TILE].sum(),
        "first_interval": (problem.ends[:, 0] == problem.ends[:, 1]).sum(),
        "n_scales": len(np.unique(weights.groups["scale"])),
        "first_scale": weights.places["scales"].start,
        "first_linear": weights.places["scales"].stop,
        "first_tilt": len(weights.unit_sd),
    }
    return model_of(s.MODEL, settings, own["total_weight"], problem.features.linear.shape[1], own)
