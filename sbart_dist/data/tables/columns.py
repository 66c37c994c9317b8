"""What a column holds: numbers, dates or categories."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbart_dist.data.tables.cells import MISSING, MISSING_VALUE, Cells, Unreadable, is_limit
from sbart_dist.data.tables.dates import is_date, parse_dates
from sbart_dist.data.tables.names import tidy
from sbart_dist.data.tables.numbers import combine, parse_number
from sbart_dist.data.tables.options import Kind, ReadOptions

_PLAIN = r"^([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|NA|NaN|nan|)$"
_COULD_BE_THOUSANDS = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"
_FEW_LEVELS = 12
_LIMIT_ADVICE = (
    "is a limit, not a value. Keep such rows, as dropping them biases a fit. The target of 'sbart-dist fit' is "
    "read as censored if it gives the limit, as in <0.5, without --event or --upper. In a predictor, write the "
    "limit itself, and add a column that marks those rows"
)


@dataclass
class Column:
    """A column's values. Until the decimal mark is settled, `comma_values` holds a second reading."""

    values: np.ndarray | pd.Categorical
    remarks: list[str] = field(default_factory=list)
    proven_mark: str | None = None
    comma_values: np.ndarray | None = None
    doubtful_text: str = ""  # a cell on which the two readings differ


def interpret(
    source: Cells | pd.Series, kind: Kind | None, options: ReadOptions, may_be_codes: bool = True
) -> Column:
    """Read the column as `kind`, or as what it looks like."""
    if isinstance(source, pd.Series):
        return _typed(source, kind, options)
    if kind is None and may_be_codes and (reason := _why_codes(source, options)):
        coded = interpret(source, "category", options)
        return Column(coded.values, [*coded.remarks, f"{reason}: see --numeric"])
    if kind in (None, "number") and (column := _plain_numbers(source, options)):
        return column
    encoded = pc.dictionary_encode(source.text).combine_chunks()
    codes = encoded.indices.to_numpy()
    missing = {tidy(str(text)) for text in options.missing}
    texts = ["" if text in missing else text for text in map(tidy, encoded.dictionary.to_pylist())]
    present = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING_VALUE]
    kind = kind or _likely_kind(present, texts, np.bincount(codes))
    if kind == "category":
        return _categories(texts, codes)
    if kind == "date":
        _refuse_first([text for text in present if not is_date(text)], "date")
        dates, order = parse_dates(present, options.date_order)
        values = pd.Series(dates, index=present).reindex(texts).to_numpy()[codes]
        return Column(values, [f"in the order {order}"] * bool(order))
    if source.stored is not None:
        written = {texts[code] for code in np.unique(codes[np.isnan(source.stored)])}
        present = [text for text in present if text in written]
    return _written_numbers(present, texts, codes, source.stored, options)


def _why_codes(source: Cells, options: ReadOptions) -> str | None:
    """Why cells that look like numbers are names of categories, if they are."""
    if not source.is_text and not pc.any(pc.match_substring_regex(source.text, r"^\s*0\d+\s*$")).as_py():
        return None
    missing = MISSING_VALUE | {tidy(str(text)).lower() for text in options.missing}
    counts = source.text.to_pandas().str.strip().value_counts()
    counts = counts[~counts.index.str.lower().isin(missing)]
    texts = counts.index.to_series()
    if not source.is_text:
        return "has leading zeros, as codes do" if texts.str.fullmatch(r"\d[\dA-Z-]*").all() else None
    sample = texts.iloc[:: len(texts) // 200 + 1]
    if not any(map(parse_number, sample)) or all(map(is_date, sample)):
        return None
    # Fractions that hardly repeat are measurements, whatever their type.
    is_measured = texts.str.contains(r"\d[.,]\d").any() and len(texts) > counts.sum() / 2
    return None if is_measured else "stored as text"


def _likely_kind(present: list[str], texts: list[str], counts: np.ndarray) -> Kind:
    """Half of the rows or of the distinct values decide, so that a typo cannot make a column categorical."""
    rows = dict(zip(texts, counts, strict=True))
    sample = present[:: len(present) // 2000 + 1]

    def is_majority(cells: list[str]) -> bool:
        by_rows = 2 * sum(rows[text] for text in cells) >= sum(rows[text] for text in sample)
        return by_rows or (len(cells) > 2 and 2 * len(cells) >= len(sample))

    if sample and is_majority([text for text in sample if is_date(text)]):
        return "date"
    numbers = {text: number for text in sample if (number := parse_number(text))}
    if len({number.unit for number in numbers.values()}) > 1 and len(sample) <= _FEW_LEVELS:
        numbers = {text: number for text, number in numbers.items() if not number.unit.isalpha()}  # 1st, 2nd
    return "number" if is_majority(list(numbers)) else "category"


def _plain_numbers(source: Cells, options: ReadOptions) -> Column | None:
    """The usual case, without Python's speed: nothing but numbers as programs write them."""
    text = source.text
    if options.decimal == "," or not pc.all(pc.match_substring_regex(text, _PLAIN)).as_py():
        return None
    present = pc.if_else(pc.is_in(text, pa.array(["", "NA"])), None, text)
    values = _without_codes(pc.cast(present, pa.float64()).to_numpy(), options)
    pointed = text if source.stored is None else text.filter(np.isnan(source.stored))
    pointed = pointed.filter(pc.match_substring(pointed, "."))
    if len(pointed) == 0:
        return Column(values)
    if pc.all(pc.match_substring_regex(pointed, _COULD_BE_THOUSANDS)).as_py():
        return None
    return Column(values, proven_mark=".")


def _written_numbers(
    present: list[str], texts: list[str], codes: np.ndarray, stored: np.ndarray | None, options: ReadOptions
) -> Column:
    cells = {text: number for text in present if (number := parse_number(text))}
    _refuse_first([text for text in present if text not in cells], "number")
    numbers = combine(cells, options.decimal)
    position = pd.Index(present, dtype=object).get_indexer(texts)[codes]
    readings = []
    for values in numbers.values.values():
        values = np.append(values, np.nan)[position]
        values = values if stored is None else np.where(np.isnan(stored), values, stored)
        readings.append(_without_codes(values, options))
    unit = {"": [], "%": ["percentages as fractions"], "true or false": ["true is 1"]}
    column = Column(readings[0], unit.get(numbers.unit, [f"in {numbers.unit}"]))
    if len(readings) == 1:
        column.proven_mark = next(iter(numbers.values))
    elif (differ := numbers.values["."] != numbers.values[","]).any():
        column.comma_values, column.doubtful_text = readings[1], present[differ.argmax()]
    return column


def _categories(texts: list[str], codes: np.ndarray) -> Column:
    # A spreadsheet or a data frame may have written the level 3 as 3.0.
    labels = [None if text.lower() in MISSING else re.sub(r"^(-?\d+)\.0$", r"\1", text) for text in texts]
    values = pd.Categorical(pd.Series(labels, dtype=object)).take(codes)
    spellings: dict[str, str] = {}
    for level in values.categories:
        other = spellings.setdefault(level.casefold().rstrip(".,;"), level)
        if other != level:
            return Column(values, [f"{other!r} and {level!r} are kept apart"])
    return Column(values)


def _typed(source: pd.Series, kind: Kind | None, options: ReadOptions) -> Column:
    found = "category" if source.dtype == "category" else "date" if source.dtype.kind == "M" else "number"
    if kind not in (None, found) or (found == "category" and not source.cat.ordered):
        return interpret(as_cells(source), kind or "category", options)
    if found == "category":
        return Column(pd.Categorical(source))
    if found == "date":
        return Column(pd.to_datetime(source, utc=True).dt.tz_localize(None).to_numpy())
    if source.dtype.kind == "m":
        return Column(source.dt.total_seconds().to_numpy(), ["in seconds"])
    return Column(_without_codes(source.to_numpy(dtype=np.float64, na_value=np.nan), options))


def as_cells(source: Cells | pd.Series) -> Cells:
    """Values of any types as text, with the numbers among them kept beside it."""
    if isinstance(source, Cells):
        return source
    values = source.astype(object).where(source.notna(), "").tolist()
    stored = np.array([value if type(value) in (int, float) else np.nan for value in values], dtype=float)
    text = pa.chunked_array([[str(value).removesuffix(" 00:00:00") for value in values]], pa.string())
    return Cells(text, None if np.isnan(stored).all() else stored)


def _without_codes(values: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Make missing the numbers that stand for it, such as -999."""
    if not options.missing:
        return values
    codes = pd.to_numeric(list(options.missing), errors="coerce")
    return np.where(np.isin(values, codes), np.nan, values)


def _refuse_first(misfits: list[str], kind: str) -> None:
    if kind == "number" and (limits := list(filter(is_limit, misfits))):
        raise Unreadable(limits[0], _LIMIT_ADVICE)
    if misfits:
        raise Unreadable(misfits[0], f"is not a {kind}. Correct it, or name it with --missing")
