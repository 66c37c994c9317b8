"""Example rows of each cell format in a long file, so that a part of it is read as the whole would be."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbart_dist.data.tables.cells import Cells
from sbart_dist.data.tables.layout import Sheet

# A cell's form keeps what settles a decimal mark, a unit or the order of a date, and drops its value.
_TO_FORM = ((r"\b0([.,])", r"z\1"), (r"\b(1[3-9]|2\d|3[01])\b", "dd"), (r"\d{5,}", "99999"), (r"\d", "9"))
_FORMS_PER_COLUMN = 60
_MOST_EXAMPLES = 3000


def format_examples(parts: Iterable[Sheet]) -> Sheet | None:
    """A row for each form in which a column's cells are written. None if the file is a single part.

    A part that is read together with these has all the evidence of the whole file.
    """
    forms: dict[int, set[str]] = {}
    found, count = None, 0
    for sheet in parts:
        count += 1
        rows = {0} if found is None else set()
        for k, column in enumerate(sheet.columns):
            seen = forms.setdefault(k, set())
            if isinstance(column, Cells) and len(seen) < _FORMS_PER_COLUMN:
                for form, row in _forms(column):
                    if form not in seen and len(seen) < _FORMS_PER_COLUMN:
                        seen.add(form)
                        rows.add(row)
        if found is None or (rows and len(found.lines) < _MOST_EXAMPLES):
            chosen = _taken(sheet, np.array(sorted(rows)))
            found = chosen if found is None else joined(found, chosen)
    return found if count > 1 else None


def joined(first: Sheet, second: Sheet) -> Sheet:
    """Only text needs examples, so a column with a type of its own is padded with its first value."""
    columns: list[Cells | pd.Series] = []
    for one, other in zip(first.columns, second.columns, strict=True):
        if isinstance(one, pd.Series):
            columns.append(
                one.iloc[np.r_[: len(one), np.zeros(len(second.lines), int)]].reset_index(drop=True)
            )
            continue
        if not isinstance(other, Cells):
            other = Cells(pa.chunked_array([[""] * len(other)], pa.string()))
        stored = [np.full(len(c.text), np.nan) if c.stored is None else c.stored for c in (one, other)]
        text = pa.chunked_array(one.text.chunks + other.text.chunks, pa.string())
        has_stored = one.stored is not None or other.stored is not None
        columns.append(Cells(text, np.concatenate(stored) if has_stored else None, one.is_text))
    return first._replace(columns=columns, lines=first.lines.append(second.lines))


def _forms(column: Cells) -> list[tuple[str, int]]:
    """Each form, and the first row that has it."""
    text = column.text
    for pattern, replacement in _TO_FORM:
        text = pc.replace_substring_regex(text, pattern, replacement)
    encoded = pc.dictionary_encode(text).combine_chunks()
    rows = np.unique(encoded.indices.to_numpy(), return_index=True)[1]
    return list(zip(encoded.dictionary.to_pylist(), rows.tolist(), strict=True))


def _taken(sheet: Sheet, rows: np.ndarray) -> Sheet:
    columns = [c.iloc[rows] if isinstance(c, pd.Series) else c.taken(rows) for c in sheet.columns]
    return sheet._replace(columns=columns, lines=sheet.lines[rows])
