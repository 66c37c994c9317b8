"""Whether the training rows that have two values of a predictor are alike enough in the others to be compared."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.model.effects.predictors import TrainingRows, shown
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.preprocessing.column_encoding import Categorical, Numeric

_MIN_OVERLAP = 0.2
_MIN_GROUP, _MAX_GROUP = 10, 500
_MAX_COMPARISONS = 4


def overlap_warnings(
    training: TrainingRows, predictor: Numeric | Categorical, values: list[Any]
) -> Iterator[str]:
    """Compares the first value with a few of the others."""
    encoding, (first, *others) = training.encoding, values
    columns = encoding.predictor_of_column != encoding.predictors.index(predictor.name)
    for index in evenly_spaced(len(others), _MAX_COMPARISONS) if columns.any() else []:
        groups = _nearest_rows(predictor, training.X[predictor.name], first, others[index])
        if min(map(len, groups)) < _MIN_GROUP:
            continue
        overlap = overlap_of(*(encoding.transform(training.X.iloc[rows]).unit[:, columns] for rows in groups))
        if overlap < _MIN_OVERLAP:
            yield (
                f"The training rows at {predictor.name}={shown(first)} and at {predictor.name}="
                f"{shown(others[index])} hardly overlap in the other predictors (by about {overlap:.0%}), "
                "so comparing them rests on extrapolation."
            )
            return


def overlap_of(first: np.ndarray, second: np.ndarray) -> float:
    """The mass that two samples' distributions share, from 0 to 1.

    That is the least sum of a classifier's two error rates. A linear one and a tree are tried, out of sample.
    """
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_curve
    from sklearn.model_selection import StratifiedKFold, cross_val_predict
    from sklearn.tree import DecisionTreeClassifier

    x, is_second = np.vstack([first, second]), np.repeat([False, True], [len(first), len(second)])
    folds, errors = StratifiedKFold(3, shuffle=True, random_state=0), []
    tree = DecisionTreeClassifier(max_depth=6, min_samples_leaf=3, random_state=0)
    for classifier in (LogisticRegression(C=10, solver="liblinear", random_state=0), tree):
        scores = cross_val_predict(classifier, x, is_second, cv=folds, method="predict_proba")[:, 1]
        false_positive, true_positive, _ = roc_curve(is_second, scores)
        errors.append(np.min(false_positive + 1 - true_positive))
    return float(min(errors))


def _nearest_rows(predictor: Numeric | Categorical, column: pd.Series, *values: Any) -> list[np.ndarray]:
    """The rows at each of two values. For a number, the nearest tenth of all rows, unless nearer to the other."""
    codes = predictor.encode(column).standard
    first, second = (
        np.abs(codes - predictor.encode(pd.Series([value])).standard).sum(axis=1) for value in values
    )
    groups = []
    for own, other in ((first, second), (second, first)):
        radius = (
            0 if isinstance(predictor, Categorical) else np.quantile(own, min(max(0.1, 30 / len(own)), 1))
        )
        rows = np.flatnonzero((own <= radius) & (own < other))
        groups.append(rows[evenly_spaced(len(rows), _MAX_GROUP)])
    return groups
