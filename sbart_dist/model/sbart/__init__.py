"""SBART-DS as a `Sampler`: what a `model` config builds, and what `SBARTDensity` runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbart_dist.model.interface import Chain, Schedule
from sbart_dist.model.sbart.settings import Settings

if TYPE_CHECKING:
    from sbart_dist.model.outcomes.observations import Observations
    from sbart_dist.model.posterior import Posterior

_COMPILED: set[bool] = set()


class SBART:
    """Takes the fields of `Settings` as keywords. numba is imported only when a kernel is needed."""

    def __init__(self, **settings: Any) -> None:
        self.settings = Settings.checked(**settings)

    def compile(self) -> None:
        """The base decides the sampler. All other settings share its kernels, so one tiny fit compiles them."""
        is_network = self.settings.base == "network"
        if is_network in _COMPILED:
            return
        tiny = SBART(
            n_trees=1, y_transform="none", base=self.settings.base if is_network else "sparse_linear"
        )
        X = pd.DataFrame({"x": [0.1, 0.5, 0.3, 0.9]})
        chain = tiny.start(X, np.sqrt([2, 3, 5, 7]), Schedule(warmup=0, draws=2, thin=1), seed=0)
        tiny.posterior(chain.context, chain.advance(2).draws).density(X, [0.0])
        _COMPILED.add(is_network)

    def start(
        self,
        X: pd.DataFrame,
        y: np.ndarray,
        schedule: Schedule,
        seed: int,
        y_upper: np.ndarray | None = None,
        weight: np.ndarray | None = None,
    ) -> Chain:
        """A row's value lies between y and `y_upper`, and the row counts `weight` times."""
        from sbart_dist.model.outcomes.composition import start_chain
        from sbart_dist.model.outcomes.observations import Observations

        def start_part(settings: Settings, X: pd.DataFrame, rows: "Observations", seed: int) -> Chain:
            if settings.base == "network":
                from sbart_dist.model.sbart.direct.chain import DirectChain

                return DirectChain(settings, X, rows.y, schedule, seed, rows.upper, rows.weight)
            from sbart_dist.model.sbart.augmented.chain import AugmentedChain

            return AugmentedChain(settings, X, rows.y, schedule, seed)

        return start_chain(start_part, self.settings, X, Observations.of(y, y_upper, weight), seed)

    def posterior(self, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> "Posterior":
        from sbart_dist.model.outcomes.composition import compose_posterior

        return compose_posterior(_posterior_of_part, self.settings, context, draws)


def _posterior_of_part(
    settings: Settings, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]
) -> "Posterior":
    """The draws tell which sampler made them, whatever the default base was then."""
    if "network_weight" in draws:
        from sbart_dist.model.sbart.direct.posterior import DirectPosterior

        return DirectPosterior(settings, context, draws)
    from sbart_dist.model.sbart.augmented.posterior import AugmentedPosterior

    return AugmentedPosterior(settings, context, draws)
