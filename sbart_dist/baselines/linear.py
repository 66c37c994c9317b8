"""Least squares with normal errors: the `linear` method of the published benchmark."""

from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.table_encoding import Encoding

_FOLDS = 5


class LinearNormal:
    """The errors' sd is that of cross-validated residuals. Neither x nor y is transformed."""

    cdf_takes_rows = True

    def fit(self, X: pd.DataFrame, y: np.ndarray) -> Self:
        from sklearn.impute import SimpleImputer
        from sklearn.linear_model import LinearRegression
        from sklearn.model_selection import KFold, cross_val_predict
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        self._encoding = Encoding.fit(X)
        if len(y) < _FOLDS or not self._encoding.columns or np.ptp(y) == 0:
            raise InputError(
                f"the linear model needs {_FOLDS} rows, and y and at least one predictor to vary"
            )
        numbers = self._numbers(X)
        self._columns, x = numbers.columns, numbers.to_numpy()
        model = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler(), LinearRegression())
        folds = KFold(_FOLDS, shuffle=True, random_state=42)
        self._sd = np.std(y - cross_val_predict(model, x, y, cv=folds), ddof=1)
        self._model = model.fit(x, y)
        return self

    def predict_density(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        return stats.norm.pdf(grid, self._mean(X)[:, None], self._sd)

    def predict_cdf(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        return stats.norm.cdf(grid, self._mean(X)[:, None], self._sd)

    def log_density(self, X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
        return stats.norm.logpdf(y, self._mean(X), self._sd)

    def _mean(self, X: pd.DataFrame) -> np.ndarray:
        return self._model.predict(self._numbers(X).reindex(columns=self._columns, fill_value=0.0).to_numpy())

    def _numbers(self, X: pd.DataFrame) -> pd.DataFrame:
        plain = self._encoding.plain(X)
        for name in plain.select_dtypes(["datetime", "datetimetz"]):
            plain[name] = (plain[name].dt.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1)
        return pd.get_dummies(plain).astype(np.float64)
