"""Numbers as people write them: either decimal mark, grouped digits, currency signs, units, durations."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from sbart_dist.data.tables.cells import Unreadable

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪]|(?:USD|EUR|GBP|CHF|JPY|CAD|AUD) )"
_PARTS = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner_sign>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?|(?i:inf|infinity)$)"
    r"(?P<last_sign>-?) ?(?P<after>[%‰$€£¥₹₩₽₺₪]|°?[^\W\d_]{1,8}[23]?(?:/[^\W\d_]{1,4}[23]?)?|°|)"
)
_DIGITS = {
    ".": re.compile(r"(?i)(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?(e[-+]?\d+)?|inf.*"),
    ",": re.compile(r"(?i)(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?(e[-+]?\d+)?|inf.*"),
}
_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_LOOKALIKES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_CLOCK = re.compile(r"\d{1,4}(:[0-5]\d){1,2}(\.\d+)?")
_TRUTH = {"true": 1.0, "false": 0.0}


class Written(NamedTuple):
    """One cell's value under each decimal mark that it fits."""

    values: dict[str, float]
    unit: str


class Numbers(NamedTuple):
    """A column's values under each decimal mark that all its cells fit."""

    values: dict[str, np.ndarray]
    unit: str = ""


def parse_number(text: str) -> Written | None:
    if text.lower() in _TRUTH:
        return Written(dict.fromkeys(".,", _TRUTH[text.lower()]), "true or false")
    if _CLOCK.fullmatch(text):
        parts = [float(part) for part in text.split(":")]
        value = sum(part / 60**k for k, part in enumerate(parts))
        return Written(dict.fromkeys(".,", value), "hours" if len(parts) == 3 else "hours or minutes")
    # Superscripts would turn into ordinary digits, and 10² into 102.
    if len(text) > 60 or re.search(r"\d[²³¹⁰-⁹₀-₉]", text):
        return None
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = re.sub(rf"^({_CURRENCY}?) ?\((.*)\)$", r"-\1\2", text)  # as accountants write a loss
    match = _PARTS.fullmatch(text)
    if match is None:
        return None
    signs = match["sign"] + match["inner_sign"] + match["last_sign"]
    factor = (-1 if signs == "-" else 1) / (100 if match["after"] == "%" else 1)
    values = {
        mark: factor * float(match["digits"].translate(_PLAIN[mark]))
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(match["digits"])
    }
    unit = f"{match['before'].strip()} {match['after']}".strip()
    return Written(values, unit) if values and len(signs) < 2 else None


def combine(cells: dict[str, Written], decimal: str | None) -> Numbers:
    """The cells as one column. They have to agree on the decimal mark and the unit."""
    units = Counter(cell.unit for cell in cells.values())
    if len(units) == 2 and re.fullmatch(_CURRENCY, max(units)):
        del units[""]  # an amount that lacks the currency sign of the others is still clear
    unit = units.most_common(1)[0][0] if units else ""
    if len(units) > 1:
        usual = next(text for text, cell in cells.items() if cell.unit == unit)
        odd = next(text for text, cell in cells.items() if cell.unit != unit)
        raise Unreadable(odd, f"is not in the same unit as {usual!r}. Use one unit")
    fits = Counter(mark for cell in cells.values() for mark in cell.values)
    marks = [mark for mark in decimal or ".," if fits[mark] == len(cells)]
    if not marks:
        mark = decimal or max(".,", key=fits.__getitem__)
        odd = next(text for text, cell in cells.items() if mark not in cell.values)
        source = "given" if decimal else "of the column's other numbers"
        raise Unreadable(odd, f"does not fit the decimal mark {source}, {mark!r}")
    return Numbers({mark: np.array([cell.values[mark] for cell in cells.values()]) for mark in marks}, unit)
