"""Where a chain starts, when each stage of its warm-up begins, and how its iterations share their effort."""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.direct.parts.part import Shape
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.state import State
from sbart_dist.sampler.forest.records import ABSENT, LEAF, NODES

NEVER = np.iinfo(np.int64).max
# Iterations of the tilt with s uniform. In more, it fits a wide table's noise and is slow to let go.
_MOST_UNIFORM = 166


class Effort(NamedTuple):
    base_leaps: int
    joint_leaps: int
    joint_every: int
    tree_visits: float  # as a share of the trees


class Stages(NamedTuple):
    """The first iteration of each. The location and sigma move from the start.

    A part that starts early takes on the job of one that is still learning, does it worse, and keeps it. The weights'
    scales would switch off a network that has found nothing yet, and s would lock on to the wrong predictors.
    """

    tails: int
    shape: int  # the weights' scales, and all that lets x move the scale, skew and tails
    tilt: int
    sparse: int  # s


def plan_for(shape: Shape, warmup: int) -> tuple[Stages, Effort]:
    """An iteration spends most on the part that does most."""
    if shape.has_network:
        return Stages(warmup // 5, warmup * 2 // 5, warmup * 3 // 4, warmup * 11 // 12), Effort(
            24, 10, 5, 0.08
        )
    stages = Stages(warmup // 12, warmup // 2, warmup // 6, warmup // 6 + min(warmup // 3, _MOST_UNIFORM))
    return stages, Effort(24 if shape.levels else 3, 12, 2, 0.3)


def set_plan(state: State, base: BaseDensity, stages: Stages, effort: Effort, warmup: int) -> None:
    first_iteration, plan = stages._asdict() | {"start": 0, "never": NEVER}, state.warmup.plan
    state.warmup.free_from[:] = [first_iteration[stage] for stage in base.weights.stages]
    plan["scales_from"], plan["tilt_from"], plan["sparse_from"] = stages.shape, stages.tilt, stages.sparse
    plan["greedy_for"], plan["warmup"], plan["joint_every"] = warmup // 5, warmup, effort.joint_every
    state.tuning["leaps"] = effort.base_leaps, effort.joint_leaps
    state.tuning["tree_visits"] = math.ceil(len(state.tilt.trees) * effort.tree_visits)


def disperse(state: State, base: BaseDensity, settings: Settings, rng: np.random.Generator) -> None:
    """Each chain starts from its own hidden weights, scales, intercepts and tilt, most of them from the prior."""
    base.start(state.vectors, rng)
    prior, scalars, trees, forest = settings.prior, state.scalars, state.tilt.trees, state.tilt.hyper
    scalars["gamma"] = prior.gamma_mean + 0.5 * prior.gamma_sd * rng.normal()
    scalars["rho"] = np.sqrt(prior.rho_shape / prior.rho_rate) * rng.lognormal(0, 0.4)
    scalars["log_step"], scalars["acceptance_uniform"] = np.log([0.05, 0.1]), rng.uniform(-1, 1)
    trees["column"], trees["size"] = [LEAF] + [ABSENT] * (NODES - 1), 1
    trees["bandwidth"] = prior.tau_mean * rng.lognormal(0, 0.5, len(trees))
    trees["frequency"] = rng.normal(size=len(trees)) / scalars["rho"]
    trees["phase"] = rng.uniform(0, 2 * np.pi, len(trees))
    forest["sigma_mu"] = forest["sigma_mu_scale"] * rng.lognormal(-1, 0.5)
    forest["concentration"] = max(len(state.tilt.cumulative_share), 1)
    state.tilt.cumulative_share[:] = np.arange(1, len(state.tilt.cumulative_share) + 1)
