"""Other packages' estimators as `Estimator`s, each on one thread. They need the extra "peers"."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from sbart_dist.baselines.options import require_package, whole_number
from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.table_encoding import Encoding

_LEAST_ROWS = 20


class _NormalMixture(ABC):
    """A peer whose density is an even mixture of normals. It sees encoded predictors and a standardised y."""

    random_state: int = 0

    @abstractmethod
    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None: ...

    @abstractmethod
    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations, each (rows, components)."""

    def fit(self, X: pd.DataFrame, y: np.ndarray) -> Self:
        if len(y) < _LEAST_ROWS:
            raise InputError(f"{type(self).__name__} needs at least {_LEAST_ROWS} rows, not {len(y)}")
        self._encoding = Encoding.fit(X)
        self._y_mean, self._y_sd = np.mean(y), np.std(y)
        if not self._encoding.columns or self._y_sd == 0:
            raise InputError(f"{type(self).__name__} needs y and at least one predictor to vary")
        x = self._encoding.transform(X).standard
        self._fit(x, (y - self._y_mean) / self._y_sd, self.random_state % 2**31)
        return self

    def predict_density(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        return np.array([np.exp(_log_normal(grid, *row)).mean(axis=0) for row in self._rows(X)])

    def predict_cdf(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        return np.array([ndtr((grid - mean) / sd).mean(axis=0) for mean, sd in self._rows(X)])

    def log_density(self, X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
        terms = np.array(
            [_log_normal(value, *row)[:, 0] for value, row in zip(y, self._rows(X), strict=True)]
        )
        return logsumexp(terms, axis=1, b=1 / terms.shape[1])

    def _rows(self, X: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        mean, sd = self._normals(self._encoding.transform(X).standard)
        return zip(self._y_mean + self._y_sd * mean[..., None], self._y_sd * sd[..., None], strict=True)


class Stochtree(_NormalMixture):
    """Heteroskedastic BART: normal, with one forest for the mean and one for the variance."""

    def __init__(
        self, mean_trees: int = 200, variance_trees: int = 50, warmup: int = 500, draws: int = 500
    ) -> None:
        require_package("stochtree")
        self.mean_trees = whole_number("mean_trees", mean_trees)
        self.variance_trees = whole_number("variance_trees", variance_trees)
        self.warmup = whole_number("warmup", warmup, least=0)
        self.draws = whole_number("draws", draws)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        from stochtree import BARTModel

        self._model = BARTModel()
        self._model.sample(
            X_train=x,
            y_train=y,
            num_gfr=0,
            num_burnin=self.warmup,
            num_mcmc=self.draws,
            general_params={"random_seed": seed, "num_threads": 1, "sample_sigma2_global": False},
            mean_forest_params={"num_trees": self.mean_trees},
            variance_forest_params={"num_trees": self.variance_trees},
        )

    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draws = self._model.predict(X=x, terms=["y_hat", "variance_forest"])
        mean, variance = (
            np.reshape(draws[key], (len(x), -1)) for key in ("y_hat", "variance_forest_predictions")
        )
        return mean, np.sqrt(variance)


class QuantileForest(_NormalMixture):
    """Quantiles of a quantile regression forest, smoothed by a normal kernel.

    The leaf size and the bandwidth are those with the best log density on a held-out fifth of the rows.
    """

    _LEAF_SIZES = (5, 10, 20, 40)
    _BANDWIDTHS = np.geomspace(0.02, 0.8, 12)

    def __init__(self, n_trees: int = 100, quantiles: int = 60) -> None:
        require_package("quantile_forest")
        self.n_trees = whole_number("n_trees", n_trees)
        self.quantiles = whole_number("quantiles", quantiles, least=2)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        held = _a_fifth(len(y), seed)
        scores = {}
        for leaf_size in self._LEAF_SIZES:
            centres = self._centres(self._grow(x[~held], y[~held], leaf_size, seed), x[held])
            for bandwidth in self._BANDWIDTHS:
                terms = _log_normal(y[held, None], centres, bandwidth)
                scores[leaf_size, bandwidth] = logsumexp(terms, axis=1).mean()
        leaf_size, self._bandwidth = max(scores, key=scores.__getitem__)
        self._forest = self._grow(x, y, leaf_size, seed)

    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres = self._centres(self._forest, x)
        return centres, np.full_like(centres, self._bandwidth)

    def _grow(self, x: np.ndarray, y: np.ndarray, leaf_size: int, seed: int) -> Any:
        from quantile_forest import RandomForestQuantileRegressor

        forest = RandomForestQuantileRegressor(
            self.n_trees, min_samples_leaf=leaf_size, max_samples_leaf=None, n_jobs=1, random_state=seed
        )
        return forest.fit(x, y)

    def _centres(self, forest: Any, x: np.ndarray) -> np.ndarray:
        return forest.predict(x, quantiles=((np.arange(self.quantiles) + 0.5) / self.quantiles).tolist())


class NGBoost(_NormalMixture):
    """A normal whose mean and scale are boosted, until the loss on a held-out fifth stops falling."""

    def __init__(self, max_rounds: int = 2000, patience: int = 50) -> None:
        require_package("ngboost")
        self.max_rounds = whole_number("max_rounds", max_rounds)
        self.patience = whole_number("patience", patience)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        from ngboost import NGBRegressor
        from ngboost.learners import default_tree_learner
        from sklearn.base import clone

        held = _a_fifth(len(y), seed)
        tree = clone(default_tree_learner).set_params(random_state=seed)
        self._model = NGBRegressor(Base=tree, n_estimators=self.max_rounds, verbose=False, random_state=seed)
        self._model.fit(x[~held], y[~held], x[held], y[held], early_stopping_rounds=self.patience)

    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normal = self._model.pred_dist(x, max_iter=self._model.best_val_loss_itr + 1).params
        return normal["loc"][:, None], normal["scale"][:, None]


def _a_fifth(rows: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(rows) % 5 == 0


def _log_normal(y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return -(((y - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))
