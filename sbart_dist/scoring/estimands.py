"""An estimand: one number about f(y | x) at given x or averaged over the rows, which each replication estimates."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sbart_dist.data.sources import Dataset, Simulation, Source
from sbart_dist.data.typical import typical_rows
from sbart_dist.errors import InputError
from sbart_dist.model.effects.methods import DRAWS
from sbart_dist.model.effects.population import PILOT_DRAWS, Population, chunks_of
from sbart_dist.model.effects.statistic import Statistic
from sbart_dist.model.effects.tables import SUMMARIES, summarise
from sbart_dist.model.sbart.settings import Real
from sbart_dist.model.summaries import central_levels
from sbart_dist.scoring.fits import Fit, SampledFit
from sbart_dist.scoring.metrics import refined, running_integral

_Probability = Annotated[Real, Field(gt=0, lt=1)]
_MAX_DRAWS = 2000
_ARGUMENTS = {"quantile": "level", "exceedance": "threshold"}
_REFINEMENT = 64
_MIDDLE = 0.5  # of a simulation's predictors


class _Functional(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["quantile", "mean", "exceedance"]
    x: dict[str, Any]
    level: _Probability | None = None
    threshold: Real | None = None
    average: bool = False  # over the training rows, each with x set

    @model_validator(mode="after")
    def _has_its_argument(self) -> Self:
        needed = _ARGUMENTS.get(self.kind)
        if needed and getattr(self, needed) is None:
            raise ValueError(f"kind={self.kind} needs a {needed}")
        return self

    def of_draws(self, fit: SampledFit, rows: pd.DataFrame) -> np.ndarray:
        if not self.average:
            posterior = fit.thinned_to(_MAX_DRAWS)
            return self._at_row(rows, posterior.mean_draws, posterior.quantile_draws, posterior.cdf_draws)
        argument = {name: getattr(self, name) for kind, name in _ARGUMENTS.items() if kind == self.kind}
        population = Population(rows, np.ones(len(rows)), np.arange(len(rows)), {})
        statistic = Statistic.of(self.kind, **argument)
        return population.draws(statistic, fit.thinned_to(DRAWS), fit.thinned_to(PILOT_DRAWS)).ravel()

    def of_estimate(self, fit: Fit, rows: pd.DataFrame, grid: np.ndarray) -> float:
        if self.average:
            return self._on_grid(fit.density(rows, grid).mean(axis=0), grid)
        return self._at_row(rows, fit.mean, fit.quantiles, fit.cdf).item()

    def of_simulation(self, simulation: Simulation, rows: pd.DataFrame) -> float:
        grid, x = refined(simulation.grid(), _REFINEMENT), rows.to_numpy(float)
        total: Any = sum(
            simulation.density(x[part], grid).sum(axis=0) for part in chunks_of(np.arange(len(x)))
        )
        return self._on_grid(total / len(x), grid)

    def _at_row(self, row: pd.DataFrame, mean: Callable, quantiles: Callable, cdf: Callable) -> np.ndarray:
        """By whichever of a fit's methods it needs: a value for each draw, or the one estimate."""
        if self.kind == "mean":
            return mean(row).ravel()
        if self.kind == "quantile":
            return quantiles(row, np.array([self.level])).ravel()
        return 1 - cdf(row, np.array([self.threshold])).ravel()

    def _on_grid(self, density: np.ndarray, grid: np.ndarray) -> float:
        cdf = running_integral(density[None], grid)[0]
        if self.kind == "mean":
            return float(np.trapezoid(grid * density, grid) / cdf[-1])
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
        return [(data.X if term.average else middle).assign(**term.x) for _, term in self._terms]

    def __call__(self, fit: Fit, data: Dataset) -> dict[str, float]:
        terms = [(*term, rows) for term, rows in zip(self._terms, self.rows(data), strict=True)]
        if isinstance(fit, SampledFit):
            draws = np.sum([sign * term.of_draws(fit, rows) for sign, term, rows in terms], axis=0)
            limits = central_levels(self._options.interval, "interval")
            values = dict(zip(SUMMARIES, summarise(draws, limits), strict=True))
        else:
            values = {
                "estimate": sum(sign * term.of_estimate(fit, rows, data.grid) for sign, term, rows in terms)
            }
        if self._options.truth is not None:
            values["truth"] = self._options.truth
        elif self._simulation is not None:
            values["truth"] = sum(
                sign * term.of_simulation(self._simulation, rows) for sign, term, rows in terms
            )
        return values
