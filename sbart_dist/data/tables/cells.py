"""One column's text, and what counts as missing in it."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = frozenset({"", "na", "n/a", "nan", "null", "<na>", "#n/a", ".", r"\n"})
# These could be the names of categories, so they are missing only among numbers and dates.
MISSING_VALUE = MISSING | {
    *("none", "nat", "n.a.", "missing", "?", "-", "--", "..", "...", "\N{EN DASH}", "\N{EM DASH}"),
    *("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
}

_VALUE = re.compile(r"(?i)\W{0,3}\d[\d\W]*([et][\d\W]+)?[^\d\s]{0,4}|true|false|\d\d?\W?[a-z]{3,9}\W*\d{2,4}")
_LIMIT = re.compile(r"(?i)[<>≤≥]|(n\.?d\.?|bdl|bql|blq|l?lo[dq])$")


class Cells(NamedTuple):
    text: pa.ChunkedArray
    # The cells that a spreadsheet stores as numbers, which no locale applies to; NaN for the others.
    stored: np.ndarray | None = None
    is_text: bool = False  # whether the file declares the column as text

    def taken(self, rows: np.ndarray) -> "Cells":
        return Cells(self.text.take(rows), None if self.stored is None else self.stored[rows], self.is_text)


class Unreadable(Exception):
    """A cell that does not fit its column. The reader adds the column's name and the line."""

    def __init__(self, text: str, reason: str) -> None:
        super().__init__(text, reason)
        self.text, self.reason = text, reason


def is_limit(text: str) -> bool:
    """Whether it says that a value is below or above a limit, as laboratories write."""
    return _LIMIT.match(text) is not None


def without_limit_signs(cells: Cells) -> tuple[Cells, np.ndarray]:
    """The cells with "<0.5" as "0.5", and the sign of each: "<", "<=", ">", ">=" or ""."""
    text = cells.text
    for sign, spelling in {"≤": "<=", "≥": ">=", "\uff1c": "<", "\uff1e": ">"}.items():
        text = pc.replace_substring(text, sign, spelling)
    signed = pc.match_substring_regex(text, r"^\s*[<>]=?\s*[-+$€£]?[.,]?\d")
    signs = pc.if_else(signed, pc.replace_substring_regex(text, r"(?s)^\s*([<>]=?).*", r"\1"), "")
    bare = pc.if_else(signed, pc.replace_substring_regex(text, r"^\s*[<>]=?\s*", ""), cells.text)
    return cells._replace(text=bare), signs.to_numpy()


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING_VALUE


def looks_like_value(text: str) -> bool:
    """A rough test for a number, date or truth value, enough to tell data from a header."""
    return len(text) < 60 and _VALUE.fullmatch(text.strip()) is not None
