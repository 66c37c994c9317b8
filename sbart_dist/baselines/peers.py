"""stochtree, quantile-forest and NGBoost as `Estimator`s, each on one thread. They need the extra "peers"."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sbart_dist.baselines.normal_mixture import NormalMixture, held_out_fifth
from sbart_dist.baselines.options import flag, require_package, whole_number
from sbart_dist.baselines.quantiles import Quantiles, SmoothedQuantiles


class Stochtree(NormalMixture):
    """Heteroskedastic BART: normal, with one forest for the mean and one for the variance.

    Parameters
    ----------
    mean_trees, variance_trees : int
        The sizes of the two forests.
    warmup, draws : int
        The iterations that are discarded, and those that are kept.
    grow_from_root : int
        Sweeps of XBART before the chain, which is the warm start of stochtree's own examples.
    y_transform : {"auto", "standardize", "none"}
        The scale on which y is fitted: as the default model chooses it, centred and scaled, or as it is.
    """

    def __init__(
        self,
        mean_trees: int = 200,
        variance_trees: int = 50,
        warmup: int = 500,
        draws: int = 500,
        grow_from_root: int = 10,
        y_transform: str = "auto",
    ) -> None:
        require_package("stochtree")
        super().__init__(y_transform)
        self.mean_trees = whole_number("mean_trees", mean_trees)
        self.variance_trees = whole_number("variance_trees", variance_trees)
        self.warmup = whole_number("warmup", warmup, least=0)
        self.draws = whole_number("draws", draws)
        self.grow_from_root = whole_number("grow_from_root", grow_from_root, least=0)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        from stochtree import BARTModel

        self._model = BARTModel()
        self._model.sample(
            X_train=x,
            y_train=y,
            num_gfr=self.grow_from_root,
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


class QuantileForest(SmoothedQuantiles):
    """A quantile regression forest, whose leaf size is chosen along with the kernel.

    Parameters
    ----------
    n_trees : int
        The size of the forest.
    quantiles : int
        The number of evenly spaced quantiles that are predicted.
    adaptive : bool
        Whether the kernel's bandwidth follows each row's spread. If not, all rows share one of at least 0.02, as in
        studies begun in format 1.
    y_transform : {"auto", "standardize", "none"}
        The scale on which y is fitted: as the default model chooses it, centred and scaled, or as it is.
    """

    _leaf_sizes: tuple[int, ...] = (2, 5, 10, 20, 40)

    def __init__(
        self, n_trees: int = 100, quantiles: int = 60, adaptive: bool = True, y_transform: str = "auto"
    ) -> None:
        require_package("quantile_forest")
        super().__init__(quantiles, y_transform)
        self.n_trees = whole_number("n_trees", n_trees)
        self.adaptive = flag("adaptive", adaptive)
        if not adaptive:
            self._leaf_sizes, self._floors, self._shares = (
                (5, 10, 20, 40),
                np.geomspace(0.02, 0.8, 12),
                np.zeros(1),
            )

    def _trials(
        self, x: np.ndarray, y: np.ndarray, held: np.ndarray, seed: int
    ) -> Iterator[tuple[int, Quantiles]]:
        return ((size, self._train(x[~held], y[~held], size, seed)) for size in self._leaf_sizes)

    def _train(self, x: np.ndarray, y: np.ndarray, option: int, seed: int) -> Quantiles:
        from quantile_forest import RandomForestQuantileRegressor

        forest = RandomForestQuantileRegressor(
            self.n_trees, min_samples_leaf=option, max_samples_leaf=None, n_jobs=1, random_state=seed
        )
        return partial(forest.fit(x, y).predict, quantiles=self._levels)


class NGBoost(NormalMixture):
    """A normal whose mean and scale are boosted. A held-out fifth sets the rounds.

    Parameters
    ----------
    max_rounds : int
        The most boosting rounds.
    patience : int
        Boosting stops after this many rounds with no gain on the held-out rows.
    refit : bool
        Whether all rows are then fitted with that many rounds.
    y_transform : {"auto", "standardize", "none"}
        The scale on which y is fitted: as the default model chooses it, centred and scaled, or as it is.
    """

    def __init__(
        self, max_rounds: int = 2000, patience: int = 50, refit: bool = True, y_transform: str = "auto"
    ) -> None:
        require_package("ngboost")
        super().__init__(y_transform)
        self.max_rounds = whole_number("max_rounds", max_rounds)
        self.patience = whole_number("patience", patience)
        self.refit = flag("refit", refit)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        held = held_out_fifth(len(y), seed)
        self._model = self._booster(self.max_rounds, seed)
        self._model.fit(x[~held], y[~held], x[held], y[held], early_stopping_rounds=self.patience)
        self._rounds = self._model.best_val_loss_itr + 1
        if self.refit:
            self._model = self._booster(self._rounds, seed).fit(x, y)

    @staticmethod
    def _booster(rounds: int, seed: int) -> Any:
        from ngboost import NGBRegressor
        from ngboost.learners import default_tree_learner
        from sklearn.base import clone

        tree = clone(default_tree_learner).set_params(random_state=seed)
        return NGBRegressor(Base=tree, n_estimators=rounds, verbose=False, random_state=seed)

    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normal = self._model.pred_dist(x, max_iter=self._rounds).params
        return normal["loc"][:, None], normal["scale"][:, None]
