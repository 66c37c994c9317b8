"""The records that a chain starts from: the model's constants, and its first parameters."""

import numpy as np

from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.augmented.priors import OFF, sigma_mu_scales, surface_priors
from sbart_dist.model.sbart.priors import model_of
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.augmented.allocation import Sizes
from sbart_dist.sampler.forest.records import ABSENT, LEAF, NODES, Model
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

_LINKS = {"probit": s.PROBIT, "logit": s.LOGIT, "t": s.STUDENT}
# A tilt of y itself is larger than one of the normal score, so it needs shorter steps, and more of them.
_SCORE_TRAJECTORY = {"joint_move_every": 6, "leapfrog_steps": 14, "stiffness_per_row": 0.25}
_Y_TRAJECTORY = {"joint_move_every": 12, "leapfrog_steps": 24, "stiffness_per_row": 1.5}


def model_record(settings: Settings, schedule: Schedule, n_rows: int, columns: int) -> Model:
    settings = settings.augmented()
    own = {
        "link": _LINKS[settings.link],
        "link_df": settings.link_df,
        "n_rows": n_rows,
        "max_points": settings.max_points or 100_000 + 100 * n_rows,
        "tilts_residual": settings.base == "location_scale",
        "hamiltonian": _has_hamiltonian_move(settings),
        **(_SCORE_TRAJECTORY if settings.base == "location_scale" else _Y_TRAJECTORY),
        "warmup": schedule.warmup,
        "greedy_for": schedule.warmup // 10,
        # With no forests, a scale that starts early absorbs what the tilt describes better, and is slow to undo it.
        "scale_from": schedule.warmup // (2 if sigma_mu_scales(settings)[1] <= OFF else 14),
        "tilt_from": schedule.warmup // 7,
        "sparse_from": schedule.warmup * 2 // 5,
    }
    return model_of(s.MODEL, settings, n_rows, columns, own)


def _has_hamiltonian_move(settings: Settings) -> bool:
    """`location_scale` has it with random walks too. The other bases have it only on request."""
    asked = ("hamiltonian", "random_walk") if settings.base == "location_scale" else ("hamiltonian",)
    return settings.basis_moves in asked and (settings.link, settings.kernel) == (
        "probit",
        "squared_exponential",
    )


def starting_parameters(settings: Settings, sizes: Sizes, seed: int) -> np.ndarray:
    """One record (as an array of length 1) holding the base model alone: every tree is a single leaf of 0."""
    rng, prior = np.random.default_rng(seed), settings.prior
    parameters = np.zeros(1, sizes.parameter_dtype())
    scalars, trees, forests, surfaces = (
        parameters[name][0:1] for name in ("scalars", "trees", "forests", "surfaces")
    )
    scalars["gamma"], scalars["rho"] = prior.gamma_mean, np.sqrt(prior.rho_shape / prior.rho_rate)
    scalars["tail"] = LEAST_TAIL + prior.tail_median
    trees["column"] = [LEAF] + [ABSENT] * (NODES - 1)
    trees["size"], trees["bandwidth"] = 1, prior.tau_mean
    trees["phase"] = np.pi / 4  # with no frequency, B = 1: right for the base's trees
    tilt = trees[0, : settings.n_trees]
    tilt["frequency"] = rng.normal(size=len(tilt)) / scalars["rho"]
    tilt["phase"] = rng.uniform(0, 2 * np.pi, len(tilt))
    forests["sigma_mu_scale"] = sigma_mu_scales(settings)
    forests["sigma_mu"] = forests["sigma_mu_scale"] / 2
    forests["concentration"] = max(sizes.predictors, 1)
    parameters["cumulative_share"] = np.arange(1, sizes.predictors + 1)
    for k, surface in enumerate(surface_priors(settings)):
        for name, value in surface._asdict().items():
            surfaces[name][0, k] = value
    return parameters
