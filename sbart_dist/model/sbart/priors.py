"""The parts of the prior that are the same for every base, as the samplers take them."""

from typing import Any, assert_never

import numpy as np
from scipy import special

from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.forest import spectrum
from sbart_dist.sampler.forest.records import MAX_DEPTH, NODES

_SPECTRA = {
    "squared_exponential": spectrum.NORMAL_SPECTRUM,
    "matern": spectrum.STUDENT_SPECTRUM,
    "exponential": spectrum.STUDENT_SPECTRUM,
    "cauchy": spectrum.LAPLACE_SPECTRUM,
}


def model_of(dtype: np.dtype, settings: Settings, rows: float, columns: int, own: dict[str, Any]) -> Any:
    """A sampler's record of constants: those that all samplers have, and its own."""
    model = np.zeros(1, dtype)[0]
    shared = dict(settings.prior) | {
        "exclusion_weight": exclusion_weight(settings, columns),
        "split_probability": split_probabilities(settings),
        "spectrum": _SPECTRA[settings.kernel],
        "spectrum_df": 1.0 if settings.kernel == "exponential" else settings.kernel_df,
        "walks_basis": settings.basis_moves != "prior",
        "stop_probability": settings.rejection_penalty / (rows + settings.rejection_penalty),
    }
    for name, value in ({name: shared[name] for name in shared.keys() & model.dtype.names} | own).items():
        model[name] = value
    return model


def exclusion_weight(settings: Settings, columns: int) -> float:
    """b in the Beta(1, b) prior on the share of columns that have a slope."""
    return max(columns / settings.prior.expected_slopes - 1, 1.0)


def split_probabilities(settings: Settings) -> np.ndarray:
    """For each node of a tree, the prior chance that it is a branch, given that it exists."""
    depth = np.log2(np.arange(1, NODES + 1)).astype(int)
    return settings.prior.split_alpha * (1.0 + depth) ** -settings.prior.split_beta * (depth < MAX_DEPTH)


def log_link(settings: Settings, r: np.ndarray) -> np.ndarray:
    if settings.link == "t":
        return np.log(np.maximum(special.stdtr(settings.link_df, r), 1e-300))
    if settings.link == "probit":
        return special.log_ndtr(r)
    if settings.link == "logit":
        return special.log_expit(r)
    assert_never(settings.link)
