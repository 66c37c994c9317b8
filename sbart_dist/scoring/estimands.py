"""An estimand: one number about f(y | x) at given x, which each replication estimates."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sbart_dist.data.sources import Dataset, Simulation, Source
from sbart_dist.data.typical import typical_rows
from sbart_dist.errors import InputError
from sbart_dist.model.sbart.settings import Real
from sbart_dist.scoring.fits import Fit, SampledFit
from sbart_dist.scoring.metrics import refined, running_integral

_Probability = Annotated[Real, Field(gt=0, lt=1)]
_MAX_DRAWS = 2000
_REFINEMENT = 64
_MIDDLE = 0.5  # of a simulation's predictors


class _Functional(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["quantile", "mean", "exceedance"]
    x: dict[str, Any]
    level: _Probability | None = None
    threshold: Real | None = None

    @model_validator(mode="after")
    def _has_its_argument(self) -> Self:
        needed = {"quantile": "level", "exceedance": "threshold"}.get(self.kind)
        if needed and getattr(self, needed) is None:
            raise ValueError(f"kind={self.kind} needs a {needed}")
        return self

    def of(self, row: pd.DataFrame, mean: Callable, quantiles: Callable, cdf: Callable) -> np.ndarray:
        """By whichever of a fit's methods it needs: a value for each draw, or the one estimate."""
        if self.kind == "mean":
            return mean(row).ravel()
        if self.kind == "quantile":
            return quantiles(row, np.array([self.level])).ravel()
        return 1 - cdf(row, np.array([self.threshold])).ravel()

    def of_simulation(self, simulation: Simulation, row: pd.DataFrame) -> float:
        grid = refined(simulation.grid(), _REFINEMENT)
        density = simulation.density(row.to_numpy(float), grid)
        cdf = running_integral(density, grid)[0]
        if self.kind == "mean":
            return float(np.trapezoid(grid * density[0], grid) / cdf[-1])
        cdf += (1 - cdf[-1]) / 2  # the little that lies off the grid, shared between the tails
        if self.kind == "quantile":
            return np.interp(np.array(self.level), cdf, grid).item()
        return 1 - np.interp(np.array(self.threshold), grid, cdf).item()


class _Options(BaseModel):
    minus: dict[str, Any] | None = None
    interval: _Probability = 0.95
    truth: Real | None = None


class Estimand:
    """A metric that gives the estimate, its interval and the truth. `minus` describes a contrast's other term."""

    def __init__(self, name: str, config: Mapping[str, Any], source: Source) -> None:
        first = {key: value for key, value in config.items() if key not in _Options.model_fields}
        try:
            self._options = _Options(**config)
            self._terms = [(1, _Functional(**first))]
            if minus := self._options.minus:
                moved = {"x": first["x"] | minus["x"]} if isinstance(minus.get("x"), dict) else {}
                self._terms.append((-1, _Functional(**first | minus | moved)))
        except ValidationError as error:
            problem = error.errors()[0]
            key = ".".join(["estimands", name, *map(str, problem["loc"])])
            raise InputError(f"{key}: {problem['msg'].removeprefix('Value error, ')}") from None
        simulation = getattr(source, "simulation", source)
        self._name, self._simulation = name, simulation if isinstance(simulation, Simulation) else None

    def rows(self, data: Dataset) -> list[pd.DataFrame]:
        """Predictors that are not given stay in the middle: the same place in every replication of a simulation."""
        middle = pd.DataFrame(_MIDDLE, [0], data.X.columns) if self._simulation else typical_rows(data.X, 1)
        for _, term in self._terms:
            if unknown := [name for name in term.x if name not in data.X.columns]:
                known = ", ".join(map(str, data.X.columns[:10]))
                raise InputError(
                    f"estimands.{self._name}.x: {unknown[0]} is not among the predictors ({known})"
                )
        return [middle.assign(**term.x) for _, term in self._terms]

    def __call__(self, fit: Fit, data: Dataset) -> dict[str, float]:
        terms = [(*term, row) for term, row in zip(self._terms, self.rows(data), strict=True)]
        if isinstance(fit, SampledFit):
            posterior, tail = fit.thinned_to(_MAX_DRAWS), (1 - self._options.interval) / 2
            methods = posterior.mean_draws, posterior.quantile_draws, posterior.cdf_draws
            draws = np.sum([sign * term.of(row, *methods) for sign, term, row in terms], axis=0)
            # These plotting positions give exact coverage for any number of draws.
            lower, upper = np.quantile(draws, [tail, 1 - tail], method="weibull")
            values = {"estimate": draws.mean(), "lower": lower, "upper": upper}
        else:
            methods = fit.mean, fit.quantiles, fit.cdf
            values = {"estimate": sum(sign * term.of(row, *methods).item() for sign, term, row in terms)}
        if self._options.truth is not None:
            values["truth"] = self._options.truth
        elif self._simulation is not None:
            values["truth"] = sum(
                sign * term.of_simulation(self._simulation, row) for sign, term, row in terms
            )
        return values
