"""From a user's table to the numbers that a sampler sees, and the same way again at prediction."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.column_encoding import IMPUTATIONS, Categorical, Design, Numeric
from sbart_dist.model.preprocessing.column_kinds import is_identifier, kind_of
from sbart_dist.model.preprocessing.imputation import MOST_CORRELATED, conditional_choices, correlation_of

MAX_PREDICTORS = 20_000
MAX_LEVELS = 10_000
_MOST_NAMED_RANGES = 3


@dataclass(frozen=True)
class Encoding:
    """Learnt from the training rows, so that a new row's encoding never depends on the other new rows."""

    predictors: list[str]  # every column of the training table
    used: list[Numeric | Categorical]  # those that are not ignored, in the same order
    notes: list[str]
    correlation: list[list[float]] = field(default_factory=list)  # of the numeric ones, if they are few

    @classmethod
    def fit(cls, X: pd.DataFrame) -> Self:
        if X.shape[1] > MAX_PREDICTORS:
            raise InputError(f"there are {X.shape[1]:,} predictors; the limit is {MAX_PREDICTORS:,}")
        table = _by_name(X)
        used: list[Numeric | Categorical] = []
        notes = []
        first_with: dict[bytes, str] = {}
        for name, column in table.items():
            predictor = _fit_column(name, column)
            if isinstance(predictor, str):
                notes.append(f"Column {name!r} is ignored: {predictor}.")
                continue
            original = first_with.setdefault(_fingerprint(predictor.encode(column)), name)
            if original != name:
                notes.append(f"Column {name!r} is ignored: it duplicates {original!r}.")
                continue
            used.append(predictor)
            notes += _remarks(predictor)
        numeric = [p for p in used if isinstance(p, Numeric)]
        if not 1 < len(numeric) <= MOST_CORRELATED:
            return cls(list(table), used, notes)
        scores = np.column_stack([p.normal_scores(table[p.name]) for p in numeric])
        return cls(list(table), used, notes, correlation_of(scores))

    @property
    def columns(self) -> list[str]:
        return [column for predictor in self.used for column in predictor.columns]

    @property
    def ignored(self) -> list[str]:
        """The notes that say which predictors are ignored, and why."""
        return [note for note in self.notes if " is ignored: " in note]

    @property
    def predictor_of_column(self) -> np.ndarray:
        index = {name: k for k, name in enumerate(self.predictors)}
        return np.array([index[p.name] for p in self.used for _ in p.columns], dtype=np.int64)

    def transform(self, X: pd.DataFrame) -> Design:
        """Columns are found by name, so their order does not matter and others may be present."""
        shape = (len(X), len(self.columns))
        design = Design(np.empty(shape), np.empty(shape))
        start = 0
        for predictor, column in self._matched(X):
            part = predictor.encode(column)
            stop = start + part.unit.shape[1]
            design.unit[:, start:stop], design.standard[:, start:stop] = part
            start = stop
        return design

    def surprises(self, X: pd.DataFrame) -> list[str]:
        """Sentences on what new rows hold that the training rows did not. Raises where `transform` would."""
        matched = list(self._matched(X))
        ranges = [
            f"Column {p.name!r} has values outside its training range, {p.describe_range()}"
            for p, column in matched
            if isinstance(p, Numeric) and p.outside(column).any()
        ]
        if len(ranges) > _MOST_NAMED_RANGES:
            ranges = [f"More than {_MOST_NAMED_RANGES} columns have values outside their training range"]
        return [note for predictor, column in matched for note in predictor.surprises(column)] + [
            f"{sentence}; predictions for those rows are extrapolations." for sentence in ranges
        ]

    def plain(self, X: pd.DataFrame) -> pd.DataFrame:
        """The predictors in use, as float, datetime and category columns that encode as X does."""
        columns = {predictor.name: predictor.plain(column) for predictor, column in self._matched(X)}
        return pd.DataFrame(columns, pd.RangeIndex(len(X)))

    def outside(self, X: pd.DataFrame) -> np.ndarray:
        """For each row, whether some predictor lies outside its training range."""
        flags = [p.outside(column) for p, column in self._matched(X) if isinstance(p, Numeric)]
        return np.any([np.zeros(len(X), bool), *flags], axis=0)

    def unknown(self, X: pd.DataFrame) -> np.ndarray:
        """For each row, whether it has a level or a missing value that training never saw."""
        flags = [p.unknown(column) for p, column in self._matched(X)]
        return np.any([np.zeros(len(X), bool), *flags], axis=0)

    def imputed_copies(self, X: pd.DataFrame) -> pd.DataFrame:
        """`IMPUTATIONS` copies of the table, one below the other, each with other imputed values."""
        matched, rows = self._matched(X), np.tile(np.arange(len(X)), IMPUTATIONS)
        orders = np.column_stack(
            [np.random.default_rng(k).permutation(IMPUTATIONS) for k in range(len(matched))]
        )
        choices = orders[:, None].repeat(len(X), axis=1)
        if self.correlation:
            numeric = {
                k: p.normal_scores(column) for k, (p, column) in enumerate(matched) if isinstance(p, Numeric)
            }
            scores, places = np.column_stack(list(numeric.values())), list(numeric)
            choices[..., places] = conditional_choices(np.array(self.correlation), scores, orders[:, places])
        columns = {
            p.name: p.impute(column.iloc[rows], choices[..., k].ravel())
            for k, (p, column) in enumerate(matched)
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(rows)))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        used = [Categorical(**p) if p["kind"] == "category" else Numeric(**p) for p in saved["used"]]
        return cls(list(saved["predictors"]), used, list(saved["notes"]), saved.get("correlation", []))

    def _matched(self, X: pd.DataFrame) -> list[tuple[Numeric | Categorical, pd.Series]]:
        table = _by_name(X)
        absent = [repr(predictor.name) for predictor in self.used if predictor.name not in table]
        if absent:
            more = f" and {len(absent) - 10} more" if len(absent) > 10 else ""
            raise InputError(f"the table lacks predictors of the model: {', '.join(absent[:10])}{more}")
        return [(predictor, table[predictor.name]) for predictor in self.used]


def _by_name(X: pd.DataFrame) -> dict[str, pd.Series]:
    table = {str(name): column for name, column in X.items()}
    if len(table) < X.shape[1]:
        name = Counter(map(str, X.columns)).most_common(1)[0][0]
        raise InputError(f"more than one column is named {name!r}; give each its own name")
    return table


def _fit_column(name: str, column: pd.Series) -> Numeric | Categorical | str:
    """The predictor, or the reason to ignore the column."""
    present = column.dropna()
    if present.empty:
        return "it is empty"
    kind = kind_of(name, present)
    if is_identifier(name, kind, present):
        return "it looks like an identifier, with a value of its own in nearly every row"
    if kind == "category" and present.nunique() > MAX_LEVELS:
        raise InputError(
            f"column {name!r} has {present.nunique():,} levels; the limit is {MAX_LEVELS:,}. "
            "Group them or leave the column out"
        )
    predictor = Categorical.fit(name, column) if kind == "category" else Numeric.fit(name, kind, column)
    return predictor if predictor.columns else "it is constant"


def _fingerprint(design: Design) -> bytes:
    """Equal for a copy of a column, also in other units."""
    return hashlib.blake2b((design.standard.round(7) + 0.0).tobytes()).digest()  # adding 0 turns -0 into 0


def _remarks(predictor: Numeric | Categorical) -> list[str]:
    if isinstance(predictor, Categorical) and predictor.rare:
        return [f"The {len(predictor.rare):,} rarest levels of {predictor.name!r} share one dummy column."]
    if isinstance(predictor, Numeric) and predictor.missing_share > 0:
        return [
            f"Column {predictor.name!r} is missing in {100 * predictor.missing_share:.3g}% of the rows; "
            "being missing is used as a predictor."
        ]
    return []
