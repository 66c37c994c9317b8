"""SBART-DS as a `Sampler`: what a `model` config builds, and what `SBARTDensity` runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbart_dist.model.interface import Chain, Schedule
from sbart_dist.model.sbart.settings import Settings

if TYPE_CHECKING:
    from sbart_dist.model.sbart.posterior import SBARTPosterior


class SBART:
    """Takes the fields of `Settings` as keywords. numba is imported only when a kernel is needed."""

    def __init__(self, **settings: Any) -> None:
        self.settings = Settings.checked(**settings)

    def compile(self) -> None:
        """All settings share the same kernels, so one tiny fit compiles them all."""
        tiny = SBART(n_trees=1, y_transform="none")
        X = pd.DataFrame({"x": [0.1, 0.5, 0.3, 0.9]})
        chain = tiny.start(X, np.arange(4.0), Schedule(warmup=0, draws=2, thin=1), seed=0)
        tiny.posterior(chain.context, chain.advance(2).draws).density(X, [0.0])

    def start(self, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int) -> Chain:
        from sbart_dist.model.sbart.chain import SBARTChain

        return SBARTChain(self.settings, X, y, schedule, seed)

    def posterior(self, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> "SBARTPosterior":
        from sbart_dist.model.sbart.posterior import SBARTPosterior

        return SBARTPosterior(self.settings, context, draws)
