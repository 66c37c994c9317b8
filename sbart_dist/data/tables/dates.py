"""Dates as people write them. The order of day and month is proved by the column or given, never guessed."""

import calendar
import re
import warnings

import pandas as pd

from sbart_dist.data.tables.cells import Unreadable

_TIME = r"(?P<time>(?:[ T:]|, )\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?: ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?))?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_SELF_EVIDENT = re.compile(
    rf"(?:[12]\d{{3}}-[01]\d|\d{{4}}[-/.]\d\d?[-/.]\d\d?|{_DAY}[- ]?{_MONTH}[-, ]*(?:\d\d|\d{{4}})"
    rf"|{_MONTH}(?: {_DAY},?)?[- ]\d{{4}}){_TIME}",
    re.IGNORECASE,
)
_THREE_NUMBERS = re.compile(
    rf"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d\d|\d{{4}}){_TIME}", re.IGNORECASE
)


def is_date(text: str) -> bool:
    return bool(_SELF_EVIDENT.fullmatch(text) or _THREE_NUMBERS.fullmatch(text))


def parse_dates(texts: list[str], given_order: str | None) -> tuple[pd.DatetimeIndex, str]:
    """The dates, in UTC where they name a zone, and the order of their parts if that was in question."""
    unordered = {text: match for text in texts if (match := _THREE_NUMBERS.fullmatch(text))}
    order = _find_order(list(unordered.values()), given_order) if unordered else ""
    spelt = [_year_first(unordered[text], order) if text in unordered else text for text in texts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on spellings that pandas parses slowly
        dates = pd.to_datetime(spelt, format="mixed", errors="coerce", utc=True).tz_localize(None)
    if dates.hasnans:
        reason = "is not a possible date. Correct it, or name it with --missing"
        raise Unreadable(texts[dates.isna().argmax()], reason)
    return dates, order


def _find_order(matches: list[re.Match[str]], given: str | None) -> str:
    dotted = all(match["mark"] == "." for match in matches)  # no locale puts the month first with dots
    orders = [given] if given else ["dmy", "ymd"] if dotted else ["dmy", "mdy", "ymd"]
    misfits = {order: [match[0] for match in matches if not _year_first(match, order)] for order in orders}
    possible = [order for order in orders if not misfits[order]]
    if not possible:
        order = min(orders, key=lambda order: len(misfits[order]))
        raise Unreadable(misfits[order][0], f"is not a date in the order {order}")
    for match in matches:
        if len({_year_first(match, order) for order in possible}) > 1:
            raise Unreadable(match[0], f"is an ambiguous date. Give --date-order {' or '.join(possible)}")
    return possible[0]


def _year_first(match: re.Match[str], order: str) -> str:
    """The date in ISO order, or "" if there is no such date."""
    parts = dict(zip(order, match.group("a", "b", "c"), strict=True))
    year, month, day = (int(parts[letter]) for letter in "ymd")
    if len(parts["y"]) <= 2:
        year += 2000 if year < 69 else 1900  # the POSIX rule
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return ""
    return f"{year:04}-{month:02}-{day:02}{match['time'] or ''}"
