"""What each part of the model sees of the predictors. All of it is learnt from the training rows, with no seed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import rankdata

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.preprocessing.column_encoding import Categorical, Numeric, labelled_codes
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.direct.parts.part import Shape
from sbart_dist.model.sbart.direct.polynomials import Polynomials
from sbart_dist.model.sbart.direct.predictor_transform import PredictorTransform
from sbart_dist.sampler.direct.allocation import Features

_MOST_WARPS, _MOST_CONTRASTS = 8, 6
_MOST_UNPOOLED_LEVELS = 12
_RANKED_ROWS = 1500
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-10, 0.15  # of a contrast, among standardised inputs
# The fields that are lists of named tuples, and their stored keys.
_STORED_TUPLES = (
    ("linear", "linear", PredictorTransform),
    ("input_transforms", "input_tamings", PredictorTransform),
    ("polynomials", "polynomials", Polynomials),
)


@dataclass(frozen=True)
class FeatureMap:
    """Indices are of the encoding's columns."""

    linear: list[PredictorTransform | None]  # None for the dummies of a factor, which have no slopes
    inputs: list[int]
    input_transforms: list[PredictorTransform]
    warped: list[int]
    contrasts: list[list[float]]  # weights on the inputs
    factors: list[str]  # the categories with so many levels that their effects are pooled
    curved: list[int] = field(default_factory=list)  # the ordered columns that have no warp
    polynomials: list[Polynomials] = field(default_factory=list)

    @classmethod
    def fit(cls, encoding: Encoding, X: pd.DataFrame, y: np.ndarray, most_inputs: int = 32) -> Self:
        unit, standard = encoding.transform(X)
        owners = [predictor for predictor in encoding.used for _ in predictor.columns]
        factors = [p.name for p in encoding.used if len(_levels(p)) > _MOST_UNPOOLED_LEVELS]
        plain = [j for j, owner in enumerate(owners) if owner.name not in factors]
        ordered = {j for j in plain if len(np.unique(unit[:, j])) > 2}
        ranked = (
            _by_relevance(unit, y, plain) if len(ordered) > _MOST_WARPS or len(plain) > most_inputs else plain
        )
        inputs = sorted(ranked[:most_inputs])
        warped = sorted([j for j in ranked[:most_inputs] if j in ordered][:_MOST_WARPS])
        transforms = {j: PredictorTransform.most_normal(standard[:, j], _zero_of(owners[j])) for j in inputs}
        linear = [
            None if owner.name in factors else _most_linear(standard[:, j], y, transforms.get(j))
            for j, owner in enumerate(owners)
        ]
        curved = sorted(ordered - set(warped))
        polynomials = [Polynomials.fit(transform(standard[:, j])) for j in curved if (transform := linear[j])]
        features = cls(linear, inputs, list(transforms.values()), warped, [], factors, curved, polynomials)
        return replace(
            features, contrasts=_contrasts(features._transformed(standard), np.isin(inputs, list(ordered)))
        )

    def transform(self, encoding: Encoding, X: pd.DataFrame) -> Features:
        """The network's inputs are a blank for each warp, the transformed columns, and their contrasts."""
        unit, standard = encoding.transform(X)
        linear, transformed = np.zeros(standard.shape), self._transformed(standard)
        for j, transform in enumerate(self.linear):
            linear[:, j] = 0 if transform is None else transform(standard[:, j])
        contrasts = transformed @ np.reshape(self.contrasts, (len(self.contrasts), len(self.inputs))).T
        inputs = [
            np.zeros((len(X), len(self.warped))),
            4 * np.arcsinh(transformed / 4),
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
        cosines = np.cos(np.pi * self._places(transformed))
        terms = [own(linear[:, j]) for j, own in zip(self.curved, self.polynomials, strict=True)]
        return Features(unit, linear, np.hstack(inputs), cosines, levels, np.hstack([unit[:, :0], *terms]))

    def levels(self, encoding: Encoding) -> dict[str, list[str | None]]:
        return {p.name: _levels(p) for p in encoding.used if p.name in self.factors}

    def shape(self, encoding: Encoding, units: int) -> Shape:
        channels, levels = (
            len(self.warped) + len(self.inputs) + len(self.contrasts),
            self.levels(encoding).values(),
        )
        return Shape(channels, len(self.warped), units, list(map(len, levels)), len(self.linear), self.curved)

    def left_out(self, encoding: Encoding) -> list[str]:
        """The columns that the network has no room for."""
        return [name for j, name in enumerate(encoding.columns) if self.linear[j] and j not in self.inputs]

    def to_dict(self) -> dict[str, Any]:
        saved = asdict(self)
        for name, key, _ in _STORED_TUPLES:
            saved[key] = [numbers and list(numbers) for numbers in saved.pop(name)]
        if not self.curved:  # a chain that release 0.1.0 began must keep its context
            del saved["curved"], saved["polynomials"]
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        fields = dict(saved)
        for name, key, kind in _STORED_TUPLES:
            fields[name] = [numbers and kind(*numbers) for numbers in fields.pop(key, [])]
        return cls(**fields)

    def _places(self, transformed: np.ndarray) -> np.ndarray:
        """Where the warped columns lie in (0, 1). Ranks would do too, but would copy the sample's noise."""
        return ndtr(transformed[:, np.isin(self.inputs, self.warped)] / 1.5)

    def _transformed(self, standard: np.ndarray) -> np.ndarray:
        transformed = [
            transform(standard[:, j]) for j, transform in zip(self.inputs, self.input_transforms, strict=True)
        ]
        return np.reshape(transformed, (len(self.inputs), len(standard))).T


def _levels(predictor: Numeric | Categorical) -> list[str | None]:
    return predictor.levels + predictor.rare if isinstance(predictor, Categorical) else []


def _zero_of(predictor: Numeric | Categorical) -> float:
    is_amount = isinstance(predictor, Numeric) and predictor.kind == "number" and predictor.sd > 0
    return -predictor.mean / predictor.sd if is_amount and isinstance(predictor, Numeric) else np.inf


def _most_linear(x: np.ndarray, y: np.ndarray, nonlinear: PredictorTransform | None) -> PredictorTransform:
    """A slope acts on the column as it is, unless y is more nearly linear in its transform."""
    identity = PredictorTransform.untransformed(x)
    if nonlinear is None or not nonlinear.knee or y.std() == 0:
        return identity
    return max(
        identity, nonlinear, key=lambda transform: abs(np.corrcoef(transform(x), np.clip(y, -6, 6))[0, 1])
    )


def _by_relevance(unit: np.ndarray, y: np.ndarray, columns: list[int]) -> list[int]:
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and only wide tables need it

    rows, rank = evenly_spaced(len(y), _RANKED_ROWS), rankdata(y) / len(y)
    share = min(1.0, 500 / len(columns))
    forest = ExtraTreesRegressor(30, min_samples_leaf=5, max_features=share, random_state=0)
    forest.fit(unit[rows][:, columns], np.c_[rank, np.abs(rank - 0.5)][rows])
    return [columns[k] for k in np.argsort(-forest.feature_importances_, kind="stable")]


def _contrasts(transformed: np.ndarray, is_ordered: np.ndarray) -> list[list[float]]:
    """The directions in which collinear inputs differ, at unit variance. Weights of a usual size would miss them."""
    if not 1 < is_ordered.sum() < len(transformed) / 4:
        return []
    variances, directions = np.linalg.eigh(np.cov(transformed[:, is_ordered].T))
    small = np.flatnonzero((variances > _LEAST_VARIANCE) & (variances < _MOST_VARIANCE))[::-1][
        :_MOST_CONTRASTS
    ]
    contrasts = np.zeros((len(small), len(is_ordered)))
    contrasts[:, is_ordered] = (directions[:, small] / np.sqrt(variances[small])).T
    # An eigenvector's sign is arbitrary, and the chains of one fit may run on different machines.
    largest = np.take_along_axis(contrasts, np.abs(contrasts).round(6).argmax(axis=1)[:, None], axis=1)
    return (contrasts * np.sign(largest)).tolist()
