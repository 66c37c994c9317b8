"""Tidying text, and finding a column by a name that is spelt a little differently."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from sbart_dist.errors import InputError

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def tidy(text: str) -> str:
    """Make text that looks the same be the same: one form of each accent, single spaces, no control codes."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_FULL_WIDTH)
    return " ".join(_INVISIBLE.sub("", text).split())


def find_column(columns: Iterable[str], name: str) -> str:
    """The column with that name, or else the only one that differs from it just in case and spacing."""
    return find_columns(columns, [name])[0]


def find_columns(columns: Iterable[str], names: Iterable[str]) -> list[str]:
    alike: dict[str, list[str]] = defaultdict(list)
    for column in columns:
        alike[_key(column)].append(column)
    return [_only_match(alike, str(name)) for name in names]


def _only_match(alike: dict[str, list[str]], name: str) -> str:
    matches = alike.get(_key(name), [])
    if name in matches:
        return name
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"column {name!r} could be any of {', '.join(map(repr, matches))}")
    every = [repr(column) for group in alike.values() for column in group]
    close = difflib.get_close_matches(_key(name), alike, n=1)
    hint = f" (did you mean {alike[close[0]][0]!r}?)" if close else ""
    more = f" and {len(every) - 12:,} more" if len(every) > 12 else ""
    raise InputError(f"there is no column {name!r}{hint}; the columns are {', '.join(every[:12])}{more}")


def _key(name: str) -> str:
    return tidy(str(name)).casefold().replace("_", " ")
