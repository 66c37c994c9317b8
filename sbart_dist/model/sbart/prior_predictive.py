"""Draws from the prior, and data from those draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.augmented import prior_draws as augmented
from sbart_dist.model.sbart.augmented.chain import AugmentedChain
from sbart_dist.model.sbart.augmented.posterior import AugmentedPosterior
from sbart_dist.model.sbart.direct import prior_draws as direct
from sbart_dist.model.sbart.direct.chain import DirectChain
from sbart_dist.model.sbart.direct.posterior import DirectPosterior
from sbart_dist.model.sbart.posterior import TiltedPosterior
from sbart_dist.model.sbart.settings import Settings

_MOST_BATCHES = 200
_VALUES_PER_BATCH = 2_000_000


class PriorSample(NamedTuple):
    y: np.ndarray  # (draws, rows), on the standardised scale
    posterior: TiltedPosterior  # the densities that they came from
    draws: dict[str, np.ndarray]  # the parameters, as a chain would store them


def prior_density_draws(
    X: pd.DataFrame, grid: ArrayLike, draws: int, seed: int, **settings: Any
) -> np.ndarray:
    """Prior draws of f(y | x), for y on the standardised scale.

    Parameters
    ----------
    X : pandas.DataFrame of shape (rows, predictors)
    grid : array of shape (points,)
        The values of y.
    draws, seed : int
        How many draws to make, and their random seed.
    **settings
        The model, as the keywords of `SBARTDensity`.

    Returns
    -------
    ndarray of shape (draws, rows, points)
    """
    return sample_prior(X, draws, seed, **settings).posterior.density_draws(X, grid)


def sample_prior(X: pd.DataFrame, draws: int, seed: int, **settings: Any) -> PriorSample:
    """Parameters from the prior, rejection penalty included, each with one y for every row of X.

    There are no data for a pilot, so `network=auto` has the network, and `mixture=auto` no mixture.

    Parameters
    ----------
    X : pandas.DataFrame of shape (rows, predictors)
    draws, seed : int
        How many draws to make, and their random seed.
    **settings
        The model, as the keywords of `SBARTDensity`.

    Returns
    -------
    PriorSample
        `y` of shape (draws, rows), the `posterior` whose densities gave them, and its parameters as `draws`.
    """
    model = Settings.checked(**settings | {"y_transform": "none", "lower": None, "upper": None})
    chosen = {"network": model.network is not False, "mixture": model.mixture is True}
    model, rng = model.model_copy(update=chosen), np.random.default_rng(seed)
    chain: DirectChain | AugmentedChain
    draw: Callable[[int], tuple[np.ndarray, ...]]
    if model.base == "network":
        chain = DirectChain(model, X, np.arange(len(X)), Schedule(), seed)
        draw = partial(direct.draw_with_outcomes, model, chain, rng=rng)
    else:
        chain = AugmentedChain(model, X, np.arange(len(X)), Schedule(), seed)
        draw = partial(augmented.draw_with_outcomes, model, chain.engine.sizes, X, rng=rng)
    parameters, y, *_ = surviving_draws(draw, draws, len(chain.coords["tree"]) * len(X))
    named, context = chain.named(parameters), chain.context | {"y_range": [float(y.min()), float(y.max())]}
    posterior = DirectPosterior if model.base == "network" else AugmentedPosterior
    return PriorSample(y, posterior(model, context, named), named)


def surviving_draws(
    draw: Callable[[int], tuple[np.ndarray, ...]], draws: int, values_each: int
) -> list[np.ndarray]:
    """Dropping each draw in which the penalty stopped a rejection loop applies the penalty to the prior.

    `draw(count)` gives arrays over that many draws, the second of which is y.
    """
    batch = min(2 * draws + 8, max(_VALUES_PER_BATCH // values_each, 1))
    kept = []
    for _ in range(_MOST_BATCHES * (1 + draws // batch)):
        arrays = draw(batch)
        kept.append([array[np.isfinite(arrays[1]).all(axis=1)] for array in arrays])
        if sum(len(parts[0]) for parts in kept) >= draws:
            return [np.concatenate(parts)[:draws] for parts in zip(*kept, strict=True)]
    raise InputError("almost no prior draw survives the rejection penalty; lower rejection_penalty")
