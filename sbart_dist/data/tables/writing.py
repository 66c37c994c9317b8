"""CSV output in which text stays text when a spreadsheet opens it."""

import csv
import re
from typing import IO, Any

import pandas as pd

_FORMULA = re.compile(r"\s*[-+=@\uff0b\uff0d\uff1d\uff20]|[\t\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def write_csv(frame: pd.DataFrame, file: IO[str], header: bool = True) -> None:
    """Append rows to an open file. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Parameters
    ----------
    frame : pandas.DataFrame
        Its index is left out.
    file : text file
    header : bool
        Whether to write the column names first.
    """
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = frame[name].astype(object).map(_escaped, na_action="ignore")
    if header:
        names = [_escaped(name) for name in frame]
        quoting: Any = csv.QUOTE_ALL if re.search(r"[;\t]", "".join(names)) else csv.QUOTE_MINIMAL
        csv.writer(file, lineterminator="\n", quoting=quoting).writerow(names)
    # Quotes keep a spreadsheet that splits at semicolons or tabs from finding a formula within a cell.
    safe.to_csv(file, header=False, index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)


def _escaped(value: object) -> str:
    """A leading apostrophe is the spreadsheets' mark for text. Control codes would act on a terminal."""
    text = _CONTROL.sub("", str(value))
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
