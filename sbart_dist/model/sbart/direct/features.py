"""What each part of the model sees of the predictors. All of it is learnt from the training rows, with no seed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import rankdata

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.preprocessing.column_encoding import Categorical, Numeric, labelled_codes
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.direct.taming import Taming
from sbart_dist.model.sbart.direct.weights import Shape
from sbart_dist.sampler.direct.allocation import Features

_MOST_INPUTS, _MOST_WARPS, _MOST_CONTRASTS = 32, 8, 6
_MOST_UNPOOLED_LEVELS = 12
_RANKED_ROWS = 1500
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-10, 0.15  # of a contrast, among standardised inputs


@dataclass(frozen=True)
class FeatureMap:
    """Indices are of the encoding's columns."""

    linear: list[Taming | None]  # None for the dummies of a factor, which have no slopes
    inputs: list[int]
    input_tamings: list[Taming]
    warped: list[int]
    contrasts: list[list[float]]  # weights on the inputs
    factors: list[str]  # the categories with so many levels that their effects are pooled

    @classmethod
    def fit(cls, encoding: Encoding, X: pd.DataFrame, y: np.ndarray) -> Self:
        unit, standard = encoding.transform(X)
        owners = [predictor for predictor in encoding.used for _ in predictor.columns]
        factors = [p.name for p in encoding.used if len(_levels(p)) > _MOST_UNPOOLED_LEVELS]
        plain = [j for j, owner in enumerate(owners) if owner.name not in factors]
        ordered = {j for j in plain if len(np.unique(unit[:, j])) > 2}
        ranked = (
            _by_relevance(unit, y, plain)
            if len(ordered) > _MOST_WARPS or len(plain) > _MOST_INPUTS
            else plain
        )
        inputs = sorted(ranked[:_MOST_INPUTS])
        warped = sorted([j for j in ranked[:_MOST_INPUTS] if j in ordered][:_MOST_WARPS])
        tamings = {j: Taming.most_normal(standard[:, j], _zero_of(owners[j])) for j in inputs}
        linear = [
            None if owner.name in factors else _straightest(standard[:, j], y, tamings.get(j))
            for j, owner in enumerate(owners)
        ]
        features = cls(linear, inputs, list(tamings.values()), warped, [], factors)
        return replace(
            features, contrasts=_contrasts(features._tamed(standard), np.isin(inputs, list(ordered)))
        )

    def transform(self, encoding: Encoding, X: pd.DataFrame) -> Features:
        """The network's inputs are a blank for each warp, the tamed columns, and their contrasts."""
        unit, standard = encoding.transform(X)
        linear, tamed = np.zeros(standard.shape), self._tamed(standard)
        for j, taming in enumerate(self.linear):
            linear[:, j] = 0 if taming is None else taming(standard[:, j])
        contrasts = tamed @ np.reshape(self.contrasts, (len(self.contrasts), len(self.inputs))).T
        inputs = [
            np.zeros((len(X), len(self.warped))),
            4 * np.arcsinh(tamed / 4),
            1.4 * np.arcsinh(contrasts / 2),
        ]
        levels, first = np.empty((len(X), len(self.factors)), np.int64), 0
        for k, (name, known) in enumerate(self.levels(encoding).items()):
            codes, labels = labelled_codes(X.iloc[:, list(map(str, X.columns)).index(name)])
            place = {level: first + at for at, level in enumerate(known)}
            levels[:, k], first = (
                np.array([place.get(label, -1) for label in labels])[codes],
                first + len(known),
            )
        return Features(unit, linear, np.hstack(inputs), np.cos(np.pi * self._places(tamed)), levels)

    def levels(self, encoding: Encoding) -> dict[str, list[str | None]]:
        return {p.name: _levels(p) for p in encoding.used if p.name in self.factors}

    def shape(self, encoding: Encoding, units: int) -> Shape:
        channels, levels = (
            len(self.warped) + len(self.inputs) + len(self.contrasts),
            self.levels(encoding).values(),
        )
        return Shape(channels, len(self.warped), units, list(map(len, levels)), len(self.linear))

    def to_dict(self) -> dict[str, Any]:
        tamings = {name: [t and list(t) for t in getattr(self, name)] for name in ("linear", "input_tamings")}
        return asdict(self) | tamings

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        tamings = {name: [t and Taming(*t) for t in saved[name]] for name in ("linear", "input_tamings")}
        return cls(**{**saved, **tamings})

    def _places(self, tamed: np.ndarray) -> np.ndarray:
        """Where the warped columns lie in (0, 1). Ranks would do too, but would copy the sample's noise."""
        return ndtr(tamed[:, np.isin(self.inputs, self.warped)] / 1.5)

    def _tamed(self, standard: np.ndarray) -> np.ndarray:
        tamed = [taming(standard[:, j]) for j, taming in zip(self.inputs, self.input_tamings, strict=True)]
        return np.reshape(tamed, (len(self.inputs), len(standard))).T


def _levels(predictor: Numeric | Categorical) -> list[str | None]:
    return predictor.levels + predictor.rare if isinstance(predictor, Categorical) else []


def _zero_of(predictor: Numeric | Categorical) -> float:
    is_amount = isinstance(predictor, Numeric) and predictor.kind == "number" and predictor.sd > 0
    return -predictor.mean / predictor.sd if is_amount and isinstance(predictor, Numeric) else np.inf


def _straightest(x: np.ndarray, y: np.ndarray, bent: Taming | None) -> Taming:
    """A slope acts on the column as it is, unless y is more nearly linear in its transform."""
    straight = Taming.straight(x)
    if bent is None or not bent.knee or y.std() == 0:
        return straight
    return max(straight, bent, key=lambda taming: abs(np.corrcoef(taming(x), np.clip(y, -6, 6))[0, 1]))


def _by_relevance(unit: np.ndarray, y: np.ndarray, columns: list[int]) -> list[int]:
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and only wide tables need it

    rows, rank = evenly_spaced(len(y), _RANKED_ROWS), rankdata(y) / len(y)
    share = min(1.0, 500 / len(columns))
    forest = ExtraTreesRegressor(30, min_samples_leaf=5, max_features=share, random_state=0)
    forest.fit(unit[rows][:, columns], np.c_[rank, np.abs(rank - 0.5)][rows])
    return [columns[k] for k in np.argsort(-forest.feature_importances_, kind="stable")]


def _contrasts(tamed: np.ndarray, is_ordered: np.ndarray) -> list[list[float]]:
    """The directions in which collinear inputs differ, at unit variance. Weights of a usual size would miss them."""
    if not 1 < is_ordered.sum() < len(tamed) / 4:
        return []
    variances, directions = np.linalg.eigh(np.cov(tamed[:, is_ordered].T))
    slight = np.flatnonzero((variances > _LEAST_VARIANCE) & (variances < _MOST_VARIANCE))[::-1][
        :_MOST_CONTRASTS
    ]
    contrasts = np.zeros((len(slight), len(is_ordered)))
    contrasts[:, is_ordered] = (directions[:, slight] / np.sqrt(variances[slight])).T
    # An eigenvector's sign is arbitrary, and the chains of one fit may run on different machines.
    largest = np.take_along_axis(contrasts, np.abs(contrasts).round(6).argmax(axis=1)[:, None], axis=1)
    return (contrasts * np.sign(largest)).tolist()
