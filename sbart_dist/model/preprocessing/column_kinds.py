"""What a column of a frame holds: numbers, dates, categories, or just a name for each row."""

import re
from typing import Literal

import pandas as pd

from sbart_dist.errors import InputError

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|uid|key)|id[ _.-].*|index|row|row[ _.]?(names?|number)|unnamed: \d+)|.*[a-z]I[dD]"
)
_NUMERAL = r"[-+]?[$€£]?\d[\d.,]*%?"
_ISO_DATE = r"\d{4}-\d\d-\d\d($|[T ]\d)"


def kind_of(name: str, present: pd.Series) -> Literal["number", "date", "ordered", "category"]:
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
        is_limit = str(text.iloc[0]).lstrip().startswith(("<", ">", "≤", "≥"))
        advice = (
            "write the limit and add a column that marks such rows"
            if is_limit
            else "make such values numbers or NaN"
        )
        raise InputError(
            f"column {name!r} is mostly numbers but holds {str(text.iloc[0])!r} at row {text.index[0]}; "
            f"{advice}, or give the column the 'category' dtype"
        )
    return "category"


def _holds_codes(present: pd.Series) -> bool:
    """Digits with a leading zero, or declared as text. Fractions that hardly repeat are measurements even so."""
    text = present.astype(str).str.strip()
    if isinstance(present.dtype, pd.StringDtype):
        return not (text.str.contains(r"\d[.,]\d").any() and text.nunique() > len(text) / 2)
    return bool(text.str.fullmatch(r"\d+").all() and text.str.match(r"0\d").any())


def is_identifier(name: str, kind: str, present: pd.Series) -> bool:
    if kind == "category":
        return present.nunique() > max(0.9 * len(present), 1)
    # Whole numbers that never repeat may well be years or prices, so the name has to agree.
    if kind != "number" or not _IDENTIFIER_NAME.fullmatch(name) or present.dtype.kind == "m":
        return False
    return present.nunique() > 0.9 * len(present) and bool((pd.to_numeric(present) % 1 == 0).all())
