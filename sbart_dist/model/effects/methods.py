"""`average` and `contrast`, as `SBARTDensity` and a study's fits both have them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.effects.predictors import shown
from sbart_dist.model.effects.question import Block, FitParts, Question
from sbart_dist.model.effects.statistic import Statistic
from sbart_dist.model.effects.tables import tabulate
from sbart_dist.model.summaries import central_levels

DRAWS = 400


class Effects:
    def average(
        self,
        X: Any = None,
        at: Mapping[str, Any] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        kind: str = "mean",
        level: ArrayLike | None = None,
        threshold: ArrayLike | None = None,
        grid: ArrayLike | None = None,
        per_row: bool = False,
        sample_weight: ArrayLike | None = None,
        interval: float = 0.95,
        draws: int | None = DRAWS,
        return_draws: bool = False,
    ) -> Any:
        """A feature of the distribution of y in a population, with chosen predictors set in all its rows.

        Within each draw, the rows' distributions are averaged first, and the feature is taken of that average.
        So a quantile is the population's, and not a mean of the rows' quantiles.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors), optional
            The population. By default the training rows, with their weights. A fit holds at most 5,000 of
            them, and warns if it had more.
        at : dict, optional
            For each predictor to set, a value or a list of values. Every combination gets its own lines.
        by : str or list of str, optional
            Columns of X, which need not be predictors. Each group of rows is a population of its own.
        kind : {"mean", "quantile", "exceedance", "density", "cdf", "survival"}
            The feature. An exceedance, like survival, is P(Y > y).
        level : float or list of float
            The levels of `kind="quantile"`, between 0 and 1.
        threshold : float or list of float
            The values of y for `kind="exceedance"`.
        grid : array of shape (points,)
            The values of y for the density, the distribution function and survival.
        per_row : bool
            Answer for each row of X, and average nothing.
        sample_weight : array of shape (rows,), optional
            Each row's share of the population, in any unit.
        interval : float
            The probability of the equal-tailed credible interval.
        draws : int or None
            How many evenly spaced draws to use. None uses all.
        return_draws : bool
            Whether to return the draws too.

        Returns
        -------
        table : pandas.DataFrame
            The posterior mean `estimate`, and the interval from `lower` to `upper`. Before them stand the
            columns that tell the lines apart: `row` (X's index, under `per_row`), those of `by` and `at`, and
            `level`, `threshold` or `y`.
        draws : xarray.DataArray of shape (draw, line)
            Only with `return_draws`. It has a line for each of the table's.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from sbart_dist import SBARTDensity
        >>> rng = np.random.default_rng(0)
        >>> X = pd.DataFrame({"z": rng.integers(2, size=200), "age": rng.random(200)})
        >>> model = SBARTDensity(chains=1, warmup=200, draws=100, thin=1).fit(X, rng.normal(2 * X.z + X.age))
        >>> list(model.average(at={"z": [0, 1]}, kind="quantile", level=0.9))
        ['z', 'level', 'estimate', 'lower', 'upper']
        """
        statistic = Statistic.of(kind, level=level, threshold=threshold, grid=grid)
        limits = central_levels(interval, "interval")
        question = self._question(statistic, X, _as_mapping(at), by, per_row, sample_weight)
        blocks = question.blocks(statistic, draws)
        return tabulate(question, statistic, blocks, limits, return_draws, question.combinations)

    def contrast(
        self,
        X: Any = None,
        predictor: str | None = None,
        values: Sequence[Any] = (),
        *,
        at: Mapping[str, Any] | None = None,
        by: str | Sequence[str] | None = None,
        kind: str = "mean",
        level: ArrayLike | None = None,
        threshold: ArrayLike | None = None,
        grid: ArrayLike | None = None,
        ratio: bool = False,
        per_row: bool = False,
        sample_weight: ArrayLike | None = None,
        interval: float = 0.95,
        draws: int | None = DRAWS,
        return_draws: bool = False,
    ) -> Any:
        """How an `average` changes when a predictor is set to one value instead of another.

        It is the effect of a cause only under the assumptions in the guide to effects.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors), optional
            The population, by default the training rows.
        predictor : str
            The predictor to vary.
        values : sequence
            Two or more of its values. Each of the later ones is compared with the first.
        ratio : bool
            Divide by the first value's average, instead of subtracting it.
        at, by, kind, level, threshold, grid, per_row, sample_weight, interval, draws, return_draws
            As for `average`. `by` groups the rows as they are in X, so `by=predictor` gives the effect on
            the treated and on the untreated.

        Returns
        -------
        table : pandas.DataFrame
            As for `average`, with a column `contrast` that names the two values. The `estimate` of a ratio
            is its posterior median.
        draws : xarray.DataArray of shape (draw, line)
            Only with `return_draws`.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from sbart_dist import SBARTDensity
        >>> rng = np.random.default_rng(0)
        >>> X = pd.DataFrame({"z": rng.integers(2, size=200), "age": rng.random(200)})
        >>> model = SBARTDensity(chains=1, warmup=200, draws=100, thin=1).fit(X, rng.normal(2 * X.z + X.age))
        >>> model.contrast(X, "z", (0, 1))[["contrast", "estimate"]].round()
            contrast  estimate
        0  z=1 - z=0       2.0
        """
        statistic = Statistic.of(kind, level=level, threshold=threshold, grid=grid)
        limits, fixed = central_levels(interval, "interval"), _as_mapping(at)
        if not pd.api.types.is_scalar(predictor) or not pd.api.types.is_list_like(values) or len(values) < 2:
            raise InputError(
                'a contrast needs a predictor and two of its values, as in contrast(X, "z", (0, 1))'
            )
        if str(predictor) in fixed:
            raise InputError(f"{predictor!r} is the predictor that varies, so `at` cannot also set it")
        question = self._question(statistic, X, fixed | {str(predictor): values}, by, per_row, sample_weight)
        first, *later = (f"{predictor}={shown(value)}" for value in values)
        names = [f"{name} {'/' if ratio else '-'} {first}" for name in later]
        others = [{name: one[name] for name in fixed} for one in question.combinations[:: len(values)]]
        blocks = (_compared(block, len(values), ratio) for block in question.blocks(statistic, draws))
        return tabulate(question, statistic, blocks, limits, return_draws, others, names, ratio)

    def _fit_and_rows(self, X: Any) -> tuple[FitParts, pd.DataFrame | None]:
        raise NotImplementedError

    def _question(self, statistic: Statistic, X: Any, *arguments: Any) -> Question:
        question = Question(*self._fit_and_rows(X), *arguments)
        for message in question.warnings(statistic):
            warnings.warn(message, stacklevel=3)
        return question


def _as_mapping(at: Mapping[str, Any] | None) -> dict[str, Any]:
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f'at must map predictors to their values, as in {{"edu": [12, 16]}}, not {at!r}')
    return {str(name): values for name, values in (at or {}).items()}


def _compared(block: Block, count: int, ratio: bool) -> Block:
    """The predictor that varies is the last to be set, so its `count` values are adjacent."""
    draws = block.draws.reshape(*block.draws.shape[:2], -1, count, block.draws.shape[-1])
    first, later = draws[..., :1, :], draws[..., 1:, :]
    if not ratio:
        return Block(block.rows, later - first)
    if ((first.min(axis=0) <= 0) & (first.max(axis=0) >= 0)).any():
        warnings.warn("A ratio's denominator may be zero, so a difference says more.", stacklevel=5)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Block(block.rows, later / first)
