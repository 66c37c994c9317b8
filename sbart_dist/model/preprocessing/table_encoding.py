"""From a user's table to the numbers that a sampler sees, and the same way again at prediction."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.column_encoding import STAND_INS, Categorical, Design, Numeric

__all__ = ["Design", "Encoding"]

MAX_PREDICTORS = 20_000
MAX_LEVELS = 10_000

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|uid|key)|id[ _.-].*|index|row|row[ _.]?(names?|number)|unnamed: \d+)|.*[a-z]I[dD]"
)
_NUMERAL = r"[-+]?[$€£]?\d[\d.,]*%?"
_ISO_DATE = r"\d{4}-\d\d-\d\d($|[T ]\d)"


@dataclass(frozen=True)
class Encoding:
    """Learnt from the training rows, so that a new row's encoding never depends on the other new rows."""

    predictors: list[str]  # every column of the training table
    used: list[Numeric | Categorical]  # those that are not ignored, in the same order
    notes: list[str]

    @classmethod
    def fit(cls, X: pd.DataFrame) -> Self:
        if X.shape[1] > MAX_PREDICTORS:
            raise InputError(f"there are {X.shape[1]:,} predictors; the limit is {MAX_PREDICTORS:,}")
        table = _by_name(X)
        used: list[Numeric | Categorical] = []
        notes = []
        first_with: dict[bytes, str] = {}
        for name, column in table.items():
            predictor = _learn(name, column)
            if isinstance(predictor, str):
                notes.append(f"Column {name!r} is ignored: {predictor}.")
                continue
            original = first_with.setdefault(_fingerprint(predictor.encode(column)), name)
            if original != name:
                notes.append(f"Column {name!r} is ignored: it duplicates {original!r}.")
                continue
            used.append(predictor)
            notes += _remarks(predictor)
        return cls(list(table), used, notes)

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
        return [note for predictor, column in self._matched(X) for note in predictor.surprises(column)]

    def plain(self, X: pd.DataFrame) -> pd.DataFrame:
        """The predictors in use, as float, datetime and category columns that encode as X does."""
        columns = {predictor.name: predictor.plain(column) for predictor, column in self._matched(X)}
        return pd.DataFrame(columns, pd.RangeIndex(len(X)))

    def outside(self, X: pd.DataFrame) -> np.ndarray:
        """For each row, whether some predictor lies outside its training range."""
        return np.any(
            [np.zeros(len(X), bool), *(p.outside(column) for p, column in self._matched(X))], axis=0
        )

    def unknown(self, X: pd.DataFrame) -> np.ndarray:
        """For each row, whether it has a level or a gap that training never saw."""
        return np.any(
            [np.zeros(len(X), bool), *(p.unknown(column) for p, column in self._matched(X))], axis=0
        )

    def completions(self, X: pd.DataFrame) -> pd.DataFrame:
        """`STAND_INS` copies of the table, one below the other, each with other stand-ins for what is unknown."""
        copies = X.iloc[np.tile(np.arange(len(X)), STAND_INS)]
        columns = {}
        for number, (predictor, column) in enumerate(self._matched(copies)):
            order = np.random.default_rng(number).permutation(STAND_INS)  # so that columns vary apart
            columns[predictor.name] = predictor.filled(column, order.repeat(len(X)))
        return pd.DataFrame(columns, pd.RangeIndex(len(copies)))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        used = [Categorical(**p) if p["kind"] == "category" else Numeric(**p) for p in saved["used"]]
        return cls(list(saved["predictors"]), used, list(saved["notes"]))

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


def _learn(name: str, column: pd.Series) -> Numeric | Categorical | str:
    """The predictor, or the reason to ignore the column."""
    present = column.dropna()
    if present.empty:
        return "it is empty"
    kind = _kind(name, present)
    if _is_identifier(name, kind, present):
        return "it looks like an identifier, with a value of its own in nearly every row"
    if kind == "category" and present.nunique() > MAX_LEVELS:
        raise InputError(
            f"column {name!r} has {present.nunique():,} levels; the limit is {MAX_LEVELS:,}. "
            "Group them or leave the column out"
        )
    predictor = Categorical.fit(name, column) if kind == "category" else Numeric.fit(name, kind, column)
    return predictor if predictor.columns else "it is constant"


def _kind(name: str, present: pd.Series) -> Literal["number", "date", "ordered", "category"]:
    if isinstance(present.dtype, pd.CategoricalDtype):
        return "ordered" if present.dtype.ordered else "category"
    if present.dtype.kind in "biufm":
        return "number"
    content = pd.api.types.infer_dtype(present)
    if present.dtype.kind == "M" or content in ("date", "datetime", "datetime64", "period"):
        return "date"
    if content == "complex":
        raise InputError(f"Complex data not supported, as in column {name!r}")
    if content != "string" and not present.map(pd.api.types.is_scalar).all():
        raise InputError(f"column {name!r} holds lists or other objects; each cell must be a single value")
    cells = present.astype(object)
    is_number = pd.to_numeric(cells, errors="coerce").notna().to_numpy()
    if is_number.all():
        return "category" if _holds_codes(present) else "number"
    if cells.astype(str).str.match(_ISO_DATE).all():
        return "date"
    if isinstance(present.dtype, pd.StringDtype) and _holds_codes(present):
        return "category"
    numerals = cells[is_number | cells.astype(str).str.fullmatch(_NUMERAL).to_numpy()]
    if 2 * len(numerals) >= len(cells) or 2 * numerals.nunique() >= max(cells.nunique(), 5):
        text = present[~is_number]
        raise InputError(
            f"column {name!r} is mostly numbers but holds {str(text.iloc[0])!r} at row {text.index[0]}; "
            "make such values numbers or NaN, or give the column the 'category' dtype"
        )
    return "category"


def _holds_codes(present: pd.Series) -> bool:
    """Digits with a leading zero, or declared as text. Fractions that hardly repeat are measurements even so."""
    text = present.astype(str).str.strip()
    if isinstance(present.dtype, pd.StringDtype):
        return not (text.str.contains(r"\d[.,]\d").any() and text.nunique() > len(text) / 2)
    return bool(text.str.fullmatch(r"\d+").all() and text.str.match(r"0\d").any())


def _is_identifier(name: str, kind: str, present: pd.Series) -> bool:
    if kind == "category":
        return present.nunique() > max(0.9 * len(present), 1)
    # Whole numbers that never repeat may well be years or prices, so the name has to agree.
    if kind != "number" or not _IDENTIFIER_NAME.fullmatch(name) or present.dtype.kind == "m":
        return False
    return present.nunique() > 0.9 * len(present) and bool((pd.to_numeric(present) % 1 == 0).all())


def _fingerprint(design: Design) -> bytes:
    """Equal for a copy of a column, also in other units."""
    return hashlib.blake2b((design.standard.round(7) + 0.0).tobytes()).digest()  # adding 0 turns -0 into 0


def _remarks(predictor: Numeric | Categorical) -> list[str]:
    if isinstance(predictor, Categorical) and predictor.rare:
        return [f"The {len(predictor.rare):,} rarest levels of {predictor.name!r} are pooled into one."]
    if isinstance(predictor, Numeric) and predictor.missing_share > 0:
        return [
            f"Column {predictor.name!r} is missing in {100 * predictor.missing_share:.3g}% of the rows; "
            "being missing is used as a predictor."
        ]
    return []
