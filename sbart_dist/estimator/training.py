"""A fit's table, checked before any sampling."""

import hashlib
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sbart_dist.data.missing_codes import likely_codes
from sbart_dist.data.y_checks import checked_rows
from sbart_dist.model.outcomes.composition import check_supported, models_intervals
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.weights import AMBIGUOUS_WEIGHTS, weigh
from sbart_dist.model.preprocessing.column_encoding import Categorical, Numeric
from sbart_dist.model.preprocessing.groups import unnamed_group_notes
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.store.fits.saved import FitRecord

_ROWS_AT_ONCE = 5000
_DIGITS_NOTE = (
    "Column {!r} holds digits as text, so it is taken as categories. "
    "Give it a numeric dtype if it holds amounts, or the 'category' dtype to confirm this."
)


class Training(NamedTuple):
    """The table without the rows that have no y or no weight."""

    X: pd.DataFrame
    y: pd.Series
    encoding: Encoding
    cautions: list[str]  # on data that is left out or does not suit the model
    y_upper: np.ndarray | None = None  # None if every row is exact
    weight: np.ndarray | None = None  # None if all are 1

    @classmethod
    def of(
        cls,
        X: pd.DataFrame,
        y: pd.Series,
        settings: Settings,
        y_upper: pd.Series | None = None,
        weight: pd.Series | None = None,
    ) -> Self:
        bounds = (settings.lower, settings.upper)
        rows = checked_rows(y, y_upper, weight, bounds, allow_masses=models_intervals(settings))
        check_supported(settings, rows.upper is not None, rows.weight is not None)
        X = X if rows.kept.all() else X[rows.kept]
        encoding = Encoding.fit(X)
        cautions = rows.notes + encoding.ignored
        if not encoding.used:
            cautions.append("No predictor is usable, so every row gets the same density.")
        cautions += [
            _DIGITS_NOTE.format(p.name) for p in encoding.used if _is_written_in_digits(p, X[p.name])
        ]
        numbers = {p.name: p.plain(X[p.name]) for p in encoding.used if p.kind == "number"}
        for name, values in (numbers | {str(y.name): rows.values}).items():
            if codes := ", ".join(f"{code:.10g}" for code in likely_codes(np.asarray(values))):
                cautions.append(
                    f"Column {name!r} holds {codes}, far from its other values. If that is a code for a missing "
                    "value, make it NaN, or name it with --missing."
                )
        observations = Observations.of(rows.values, rows.upper, rows.weight)
        if settings.outcome_rules > 1:
            used = encoding.plain(X)
            notes = weigh(used, observations, settings.weight_kind).notes if rows.weight is not None else []
            cautions += [note for note in notes if note == AMBIGUOUS_WEIGHTS]
            cautions += unnamed_group_notes(used, observations.middle)
        return cls(X, pd.Series(rows.values, name=y.name), encoding, cautions, rows.upper, rows.weight)

    @classmethod
    def from_record(cls, record: FitRecord) -> Self | None:
        """None if the fit holds only a sample of its rows."""
        if len(record.y) < record.rows:
            return None
        encoding = Encoding.from_dict(record.encoding)
        X = encoding.plain(record.X).reindex(columns=encoding.predictors)
        return cls(X, record.y, encoding, record.run.get("cautions", []), record.y_upper, record.weight)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.cautions + self.encoding.notes))

    @property
    def extras(self) -> dict[str, Any]:
        """What `SBART.start` takes besides X and y."""
        return {"y_upper": self.y_upper, "weight": self.weight}

    def digest(self) -> str:
        """The same for tables that the sampler cannot tell apart."""
        digest = hashlib.sha256(repr((self.encoding.predictors, self.encoding.columns)).encode())
        for start in range(0, len(self.X), _ROWS_AT_ONCE):
            rows = self.encoding.plain(self.X.iloc[start : start + _ROWS_AT_ONCE])
            if rows.shape[1]:
                digest.update(pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes())
        for values in (self.y.to_numpy(), self.y_upper, self.weight):
            digest.update(b"none" if values is None else (values + 0.0).tobytes())
        return digest.hexdigest()


def _is_written_in_digits(predictor: Numeric | Categorical, column: pd.Series) -> bool:
    if isinstance(predictor, Numeric) or column.dtype == "category":
        return False
    return bool(pd.to_numeric(pd.Series(predictor.levels).dropna(), errors="coerce").notna().mean() > 0.5)
