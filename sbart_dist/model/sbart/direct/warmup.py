"""Where a chain starts, when each stage of its warm-up begins, and how its iterations share their effort."""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.direct.parts.part import Shape, Training
from sbart_dist.model.sbart.direct.screening import starting_shares
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.state import State
from sbart_dist.sampler.forest.records import ABSENT, LEAF, NODES

NEVER = np.iinfo(np.int64).max
# Iterations of the tilt with s fixed. In more, it fits a wide table's noise and is slow to let go.
_MOST_UNIFORM = 166


class Effort(NamedTuple):
    base_leaps: int
    joint_leaps: int
    joint_every: int
    tree_visits: float  # as a share of the trees
    stretches: int = 1


class Stages(NamedTuple):
    """The first iteration of each. The location and sigma move from the start.

    A part that starts early takes on the job of one that is still learning, does it worse, and keeps it. The weights'
    scales would switch off a network that has found nothing yet, and s would lock on to the wrong predictors.
    """

    tails: int
    shape: int  # the weights' scales, and all that lets x move the scale, skew and tails
    tilt: int
    sparse: int  # s


class Plan(NamedTuple):
    warmup: int
    stages: Stages
    efforts: tuple[Effort, Effort]  # in warm-up, and after it


# An iteration spends most on the part that does most, but in warm-up the tilt must first grow. By `base_rules`:
_WITH_NETWORK = {
    1: (Effort(24, 10, 5, 0.08),) * 2,
    2: (Effort(22, 10, 2, 0.3, 6), Effort(13, 10, 6, 0.06, 4)),
}
_WITHOUT_NETWORK = {1: (Effort(3, 12, 2, 0.3),) * 2, 2: (Effort(6, 10, 3, 0.24), Effort(2, 10, 3, 0.16))}


def plan_for(shape: Shape, warmup: int, rules: int) -> Plan:
    if shape.has_network or shape.has_mixture:
        stages = Stages(warmup // 5, warmup * 2 // 5, warmup * 3 // 4, warmup * 11 // 12)
        return Plan(warmup, stages, _WITH_NETWORK[rules])
    stages = Stages(warmup // 12, warmup // 2, warmup // 6, warmup // 6 + min(warmup // 3, _MOST_UNIFORM))
    early, late = _WITHOUT_NETWORK[rules]
    if shape.levels:
        early, late = (
            effort._replace(base_leaps=_WITH_NETWORK[rules][0].base_leaps) for effort in (early, late)
        )
    return Plan(warmup, stages, (early, late))


def set_stages(state: State, base: BaseDensity, plan: Plan) -> None:
    stages, record = plan.stages, state.warmup.plan
    first_iteration = stages._asdict() | {"start": 0, "never": NEVER}
    state.warmup.free_from[:] = [first_iteration[stage] for stage in base.weights.stages]
    record["scales_from"], record["tilt_from"], record["sparse_from"] = (
        stages.shape,
        stages.tilt,
        stages.sparse,
    )
    record["greedy_for"], record["warmup"] = plan.warmup // 5, plan.warmup


def set_effort(state: State, effort: Effort) -> None:
    state.warmup.plan["joint_every"] = effort.joint_every
    state.tuning["leaps"], state.tuning["stretches"] = (
        (effort.base_leaps, effort.joint_leaps),
        effort.stretches,
    )
    state.tuning["tree_visits"] = math.ceil(len(state.tilt.trees) * effort.tree_visits)


def disperse(
    state: State, base: BaseDensity, settings: Settings, rows: Training, rng: np.random.Generator
) -> None:
    """Each chain starts from its own hidden weights, scales, intercepts and tilt, most of them from the prior."""
    base.start(state.vectors, rows, rng)
    prior, scalars, trees, forest = settings.prior, state.scalars, state.tilt.trees, state.tilt.hyper
    scalars["gamma"] = prior.gamma_mean + 0.5 * prior.gamma_sd * rng.normal()
    scalars["rho"] = np.sqrt(prior.rho_shape / prior.rho_rate) * rng.lognormal(0, 0.4)
    scalars["log_step"], scalars["acceptance_uniform"] = np.log([0.05, 0.1]), rng.uniform(-1, 1)
    trees["column"], trees["size"] = [LEAF] + [ABSENT] * (NODES - 1), 1
    trees["bandwidth"] = prior.tau_mean * rng.lognormal(0, 0.5, len(trees))
    trees["frequency"] = rng.normal(size=len(trees)) / scalars["rho"]
    trees["phase"] = rng.uniform(0, 2 * np.pi, len(trees))
    # A tilt that starts too strong fades quickly. One that starts too weak never feels the modes that it could draw.
    scale = prior.sigma_mu_scale if settings.base_rules > 1 else forest["sigma_mu_scale"]
    forest["sigma_mu"] = scale * rng.lognormal(-1, 0.5)
    forest["concentration"] = max(len(state.tilt.cumulative_share), 1)
    shares = np.ones(len(state.tilt.cumulative_share))
    if settings.base_rules > 1 and len(shares):
        shares = starting_shares(rows, state.predictors.predictor_of)
    state.tilt.cumulative_share[:] = shares.cumsum()
