"""What a study needs from its data. A `data` config's `_target_` builds a `Source`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError

# Limits on data's size. The largest table of numbers that they allow takes 8 GB.
_MOST = {"n": 10_000_000, "n_test": 10_000_000, "p": 1_000_000, "grid_points": 100_000}
_MOST_CELLS = 1_000_000_000


@dataclass(frozen=True)
class Dataset:
    """One replication's data: rows to fit, rows to score, and the true density where it is known.

    Parameters
    ----------
    X : DataFrame of shape (rows, predictors)
        The predictors of the training rows.
    y : ndarray of shape (rows,)
        Their outcomes.
    X_test : DataFrame of shape (test rows, predictors)
        The predictors of the held-out rows, on which a fit is scored.
    y_test : ndarray of shape (test rows,)
        Their outcomes, which are never censored.
    grid : ndarray of shape (points,)
        Increasing values of y that cover nearly all its probability. They need not be evenly spaced.
    truth : ndarray of shape (test rows, points), optional
        The true density of each held-out row on the grid. Without it there is no TV distance.
    y_upper : ndarray of shape (rows,), optional
        For censored data: a training row's outcome lies between `y` and this.
    """

    X: pd.DataFrame
    y: np.ndarray
    X_test: pd.DataFrame
    y_test: np.ndarray
    grid: np.ndarray
    truth: np.ndarray | None = None
    y_upper: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.y_upper is None:
            _check_values("y", self.y, (len(self.X),))
        elif not np.shape(self.y) == np.shape(self.y_upper) == (len(self.X),):
            raise InputError(f"the data's y and y_upper must each have one value for its {len(self.X)} rows")
        elif not (self.y <= self.y_upper).all():
            raise InputError("the data's y_upper is below its y in some row, or one of them is missing")
        _check_values("y_test", self.y_test, (len(self.X_test),))
        _check_values("grid", self.grid, (np.size(self.grid),))
        if len(self.grid) < 2 or (np.diff(self.grid) <= 0).any():
            raise InputError("the data's grid must hold at least two values, in increasing order")
        if self.truth is not None:
            _check_values("true density", self.truth, (len(self.X_test), len(self.grid)))

    @property
    def censoring(self) -> dict[str, np.ndarray]:
        """The keywords that a method's `start` or `fit` gets besides X and y: none, unless y is censored."""
        return {} if self.y_upper is None else {"y_upper": self.y_upper.copy()}


@runtime_checkable
class Source(Protocol):
    """Anything that gives a study its data. A `data` config's `_target_` names its class."""

    def load(self, replication: int, seed: int) -> Dataset:
        """Make or read one replication's data. The same arguments must give the same data.

        Parameters
        ----------
        replication : int
            Its number, from 0. Raise `InputError` for one that does not exist.
        seed : int
            The study's seed.

        Returns
        -------
        Dataset
        """


class Simulation(ABC):
    """A source with a known density. A subclass sets `y_range` and writes `sample` and `density`.

    Parameters
    ----------
    n : int
        The number of training rows.
    p : int
        The number of predictors, which are named x1, x2 and so on.
    n_test : int
        The number of held-out rows.
    grid_points : int
        The number of values of y, within `y_range`, at which densities are compared.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> class Line(Simulation):
    ...     y_range = (-5, 6)
    ...
    ...     def sample(self, x, rng):
    ...         return rng.normal(x[:, 0])
    ...
    ...     def density(self, x, y):
    ...         return norm.pdf(y, x[:, [0]])
    >>> Line(n=50, p=2, n_test=10).load(replication=0, seed=0).truth.shape
    (10, 301)
    """

    y_range: tuple[float, float]  # holds nearly all the mass, at every x
    least_p = 1  # how many predictors the density reads

    def __init__(self, n: int = 500, p: int = 5, n_test: int = 200, grid_points: int = 301) -> None:
        self.n = whole_number("n", n, least=2)
        self.p = whole_number("p", p, least=self.least_p)
        self.n_test = whole_number("n_test", n_test, least=1)
        self.grid_points = whole_number("grid_points", grid_points, least=2)
        for rows, columns in (("n", "p"), ("n_test", "p"), ("n_test", "grid_points")):
            if (cells := getattr(self, rows) * getattr(self, columns)) > _MOST_CELLS:
                raise InputError(
                    f"data.{rows} times data.{columns} is {cells:,}; the most that a simulation holds is "
                    f"{_MOST_CELLS:,}"
                )

    @abstractmethod
    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw an outcome for each row.

        Parameters
        ----------
        x : ndarray of shape (rows, p)
            The predictors.
        rng : numpy.random.Generator
            The source of all random numbers.

        Returns
        -------
        ndarray of shape (rows,)
        """

    @abstractmethod
    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The true density f(y | x).

        Parameters
        ----------
        x : ndarray of shape (rows, p)
            The predictors.
        y : ndarray of shape (points,)
            Where to evaluate it.

        Returns
        -------
        ndarray of shape (rows, points)
        """

    def predictors(self, rows: int, rng: np.random.Generator, held_out: bool) -> np.ndarray:
        """Draw predictors, uniformly on the unit cube. Override it for another design.

        Parameters
        ----------
        rows : int
            How many rows.
        rng : numpy.random.Generator
            The source of all random numbers.
        held_out : bool
            If true, x1 is evenly spaced, which makes averages over x less noisy.

        Returns
        -------
        ndarray of shape (rows, p)
        """
        x = rng.random((self.p, rows)).T  # column by column, so that a larger p only adds columns
        if held_out:
            x[:, 0] = (np.arange(rows) + 0.5) / rows
        return x

    def grid(self) -> np.ndarray:
        """The values of y at which densities are compared, evenly spaced over `y_range`.

        Returns
        -------
        ndarray of shape (grid_points,)
        """
        return np.linspace(*self.y_range, self.grid_points)

    def load(self, replication: int, seed: int) -> Dataset:
        """Simulate one replication's data.

        Parameters
        ----------
        replication : int
            Its number, from 0.
        seed : int
            The study's seed.

        Returns
        -------
        Dataset
        """
        for_x, for_y, for_test_x, for_test_y = np.random.default_rng([seed, replication]).spawn(4)
        try:
            x = self.predictors(self.n, for_x, held_out=False)
            x_test = self.predictors(self.n_test, for_test_x, held_out=True)
            return self.dataset(x, self.sample(x, for_y), x_test, for_test_y)
        except MemoryError as error:
            raise InputError(f"the simulated data does not fit in this machine's memory: {error}") from None

    def dataset(self, x: np.ndarray, y: np.ndarray, x_test: np.ndarray, rng: np.random.Generator) -> Dataset:
        """Complete the given rows with held-out outcomes and the true density.

        Parameters
        ----------
        x : ndarray of shape (rows, p)
            The predictors of the training rows.
        y : ndarray of shape (rows,)
            Their outcomes.
        x_test : ndarray of shape (test rows, p)
            The predictors of the held-out rows.
        rng : numpy.random.Generator
            The source of all random numbers.

        Returns
        -------
        Dataset
        """
        names = [f"x{column + 1}" for column in range(x.shape[1])]
        grid = self.grid()
        return Dataset(
            X=pd.DataFrame(x, columns=names),
            y=y,
            X_test=pd.DataFrame(x_test, columns=names),
            y_test=self.sample(x_test, rng),
            grid=grid,
            truth=self.density(x_test, grid),
        )


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"data.{name} must be a whole number of at least {least}, not {value!r}")
    if name in _MOST and value > _MOST[name]:
        raise InputError(f"data.{name} may be at most {_MOST[name]:,}, not {value:,}")
    return int(value)


def _check_values(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise InputError(f"the data's {name} has shape {np.shape(values)}, where {shape} is needed")
    if not np.isfinite(values).all():
        raise InputError(f"the data's {name} holds a missing or infinite value")
