"""Densities from predicted quantiles, and the adapter for any regressor that predicts them."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sbart_dist.baselines.normal_mixture import NormalMixture, held_out_fifth, log_normal
from sbart_dist.baselines.options import one_of, whole_number
from sbart_dist.errors import InputError

Quantiles = Callable[[np.ndarray], np.ndarray]  # from x to (rows, levels)


class SmoothedQuantiles(NormalMixture):
    """A normal kernel on each of a row's evenly spaced quantiles.

    The kernel's variance is a floor squared, plus the square of a share of the row's own spread. Those two, and
    the method's own option, are the ones with the best log density on a held-out fifth. Then all rows are fitted.
    """

    _floors = np.geomspace(0.001, 0.8, 18)  # in standard deviations of y
    _shares = np.r_[0, np.geomspace(0.05, 1.0, 9)]

    def __init__(self, quantiles: int, y_transform: str) -> None:
        super().__init__(y_transform)
        self.quantiles = whole_number("quantiles", quantiles, least=2)
        self._levels: list[float] = ((np.arange(self.quantiles) + 0.5) / self.quantiles).tolist()

    @abstractmethod
    def _train(self, x: np.ndarray, y: np.ndarray, option: Any, seed: int) -> Quantiles: ...

    def _trials(
        self, x: np.ndarray, y: np.ndarray, held: np.ndarray, seed: int
    ) -> Iterable[tuple[Any, Quantiles]]:
        """Each option, with a fit that leaves out the held rows."""
        return [(None, self._train(x[~held], y[~held], None, seed))]

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None:
        held, scores = held_out_fifth(len(y), seed), {}
        for option, predict in self._trials(x, y, held, seed):
            centres = predict(x[held])
            for kernel in product(self._floors * y.std(), self._shares):
                terms = log_normal(y[held, None], centres, _bandwidths(centres, *kernel))
                scores[option, kernel] = logsumexp(terms, axis=1).mean()
        option, self._kernel = max(scores, key=scores.__getitem__)
        self._predict = self._train(x, y, option, seed)

    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres = self._predict(x)
        return centres, np.broadcast_to(_bandwidths(centres, *self._kernel), centres.shape)


class QuantileRegressor(SmoothedQuantiles):
    """A density from any regressor in scikit-learn's style that predicts quantiles.

    Each predicted quantile gets a normal kernel, whose bandwidth is chosen on a held-out fifth of the rows.

    Parameters
    ----------
    regressor : object
        It needs `fit`, `predict`, `get_params` and `set_params`. Any `random_state` that is unset gets a seed.
    levels_name : str
        The regressor's keyword for the quantile levels.
    levels_go_to : {"predict", "constructor", "each_copy"}
        What takes that keyword: `predict` (all levels), the constructor (all levels), or a copy of the regressor
        for each level.
    predict_options : mapping, optional
        Further keywords of the regressor's `predict`.
    quantiles : int
        The number of evenly spaced quantiles that are predicted.
    y_transform : {"auto", "standardize", "none"}
        The scale on which y is fitted: as the default model chooses it, centred and scaled, or as it is.
    """

    def __init__(
        self,
        regressor: Any,
        levels_name: str = "quantiles",
        levels_go_to: str = "predict",
        predict_options: Mapping[str, Any] | None = None,
        quantiles: int = 60,
        y_transform: str = "auto",
    ) -> None:
        super().__init__(quantiles, y_transform)
        if not all(hasattr(regressor, name) for name in ("fit", "predict", "get_params", "set_params")):
            raise InputError(
                f"model.regressor needs fit, predict, get_params and set_params, but is {regressor!r}"
            )
        self.regressor, self.levels_name = regressor, str(levels_name)
        self.levels_go_to = one_of("levels_go_to", levels_go_to, ("predict", "constructor", "each_copy"))
        self.predict_options = dict(predict_options or {})
        if levels_go_to != "predict":
            try:
                self._copy({self.levels_name: 0.5}, seed=0)
            except ValueError as error:
                raise InputError(f"model.levels_name={levels_name}: {error}") from None

    def _train(self, x: np.ndarray, y: np.ndarray, option: None, seed: int) -> Quantiles:
        levels = {self.levels_name: self._levels}
        changes: list[dict[str, Any]] = [levels if self.levels_go_to == "constructor" else {}]
        if self.levels_go_to == "each_copy":
            changes = [{self.levels_name: level} for level in self._levels]
        copies = [self._copy(change, seed) for change in changes]
        for copy in copies:
            copy.fit(x, y)
        options = self.predict_options | (levels if self.levels_go_to == "predict" else {})

        def predict(rows: np.ndarray) -> np.ndarray:
            answers = [copy.predict(rows, **options) for copy in copies]
            return self._as_table(answers if len(answers) > 1 else answers[0], len(rows))

        return predict

    def _copy(self, changes: dict[str, Any], seed: int) -> Any:
        from sklearn.base import clone

        parameters = self.regressor.get_params()
        unseeded = [name for name in parameters if name.endswith("random_state") and parameters[name] is None]
        return clone(self.regressor).set_params(**dict.fromkeys(unseeded, seed) | changes)

    def _as_table(self, answer: Any, rows: int) -> np.ndarray:
        """A list has an entry for each level, and an array a row for each row, unless only the other way fits."""
        table = np.asarray(answer, dtype=np.float64)
        for candidate in (table.T, table) if isinstance(answer, list) else (table, table.T):
            if candidate.shape == (rows, self.quantiles):
                if not np.isfinite(candidate).all():
                    raise InputError("model.regressor predicted a missing or infinite quantile")
                return candidate
        raise InputError(
            f"model.regressor predicted shape {table.shape} for {rows} rows and {self.quantiles} levels; "
            "check model.levels_name, model.levels_go_to and model.predict_options"
        )


def _bandwidths(centres: np.ndarray, floor: float, share: float) -> np.ndarray:
    return np.hypot(floor, share * centres.std(axis=1, keepdims=True))
