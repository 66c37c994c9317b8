"""CatBoost as two `Estimator`s on one thread, a normal and a flexible shape. They need the extra "peers"."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbart_dist.baselines.normal_mixture import NormalMixture
from sbart_dist.baselines.options import positive_number, require_package, whole_number
from sbart_dist.baselines.quantiles import Quantiles, SmoothedQuantiles


class CatBoost(NormalMixture):
    """The loss RMSEWithUncertainty. Every fifth row sets the rounds, and then all rows are fitted.

    Parameters
    ----------
    learning_rate : float
        The shrinkage of each boosting round.
    max_rounds : int
        The most boosting rounds.
    patience : int
        Boosting stops after this many rounds with no gain on the held-out rows.
    y_transform : {"auto", "standardize", "none"}
        The scale on which y is fitted: as the default model chooses it, centred and scaled, or as it is.
    """

    def __init__(
        self,
        learning_rate: float = 0.03,
        max_rounds: int = 3000,
        patience: int = 100,
        y_transform: str = "auto",
    ) -> None:
        super().__init__(y_transform)
        self._boosting = _Boosting("RMSEWithUncertainty", learning_rate, max_rounds, patience)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        trial = self._boosting.stopped_early(x, y, np.arange(len(y)) % 5 == 0, seed)
        self._model = self._boosting.booster(trial.tree_count_, seed).fit(x, y)

    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self._model.predict(x, thread_count=1).T
        return mean[:, None], np.sqrt(variance)[:, None]


class CatBoostQuantiles(SmoothedQuantiles):
    """The loss MultiQuantile, which assumes no shape. The rounds are chosen along with the kernel.

    Parameters
    ----------
    quantiles : int
        The number of evenly spaced quantiles that are predicted.
    learning_rate : float
        The shrinkage of each boosting round.
    max_rounds : int
        The most boosting rounds.
    patience : int
        Boosting stops after this many rounds with no gain on the held-out rows.
    y_transform : {"auto", "standardize", "none"}
        The scale on which y is fitted: as the default model chooses it, centred and scaled, or as it is.
    """

    def __init__(
        self,
        quantiles: int = 20,
        learning_rate: float = 0.05,
        max_rounds: int = 3000,
        patience: int = 50,
        y_transform: str = "auto",
    ) -> None:
        super().__init__(quantiles, y_transform)
        loss = "MultiQuantile:alpha=" + ",".join(map(str, self._levels))
        self._boosting = _Boosting(loss, learning_rate, max_rounds, patience)

    def _trials(
        self, x: np.ndarray, y: np.ndarray, held: np.ndarray, seed: int
    ) -> Iterator[tuple[int, Quantiles]]:
        trial = self._boosting.stopped_early(x, y, held, seed)
        yield trial.tree_count_, lambda rows: trial.predict(rows, thread_count=1)

    def _train(self, x: np.ndarray, y: np.ndarray, option: int, seed: int) -> Quantiles:
        model = self._boosting.booster(option, seed).fit(x, y)
        return lambda rows: model.predict(rows, thread_count=1)


@dataclass(frozen=True)
class _Boosting:
    loss: str
    learning_rate: float
    max_rounds: int
    patience: int

    def __post_init__(self) -> None:
        require_package("catboost")
        positive_number("learning_rate", self.learning_rate)
        whole_number("max_rounds", self.max_rounds)
        whole_number("patience", self.patience)

    def booster(self, rounds: int, seed: int) -> Any:
        from catboost import CatBoostRegressor

        return CatBoostRegressor(
            loss_function=self.loss,
            iterations=rounds,
            learning_rate=self.learning_rate,
            random_seed=seed,
            thread_count=1,
            verbose=False,
            allow_writing_files=False,
        )

    def stopped_early(self, x: np.ndarray, y: np.ndarray, held: np.ndarray, seed: int) -> Any:
        """A fit to the rows that are not held out, cut back to its best round on those that are."""
        booster = self.booster(self.max_rounds, seed)
        return booster.fit(
            x[~held], y[~held], eval_set=(x[held], y[held]), early_stopping_rounds=self.patience
        )
