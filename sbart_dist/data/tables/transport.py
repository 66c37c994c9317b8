"""A SAS transport file may hold several data sets, which pyreadstat would run together as one."""

import mmap
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sbart_dist.errors import InputError

_RECORD = 80  # bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 ) HEADER RECORD!{7}")


@contextmanager
def one_data_set(path: Path, wanted: str | None) -> Iterator[Path]:
    """The file itself if it holds just one, or else a temporary file with the one that is named."""
    if path.stat().st_size % _RECORD:  # it records no count of rows to check
        raise InputError("it is damaged or cut short: a SAS transport file is made of 80-byte records")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [match.start() for match in _MEMBER.finditer(content) if match.start() % _RECORD == 0]
        if len(starts) < 2:
            yield path
            return
        names = [_name(content[start : start + 3 * _RECORD]) for start in starts]
        chosen = [k for k, name in enumerate(names) if name.casefold() == str(wanted or "").casefold()]
        if not chosen:
            fault = "it holds more than one data set" if wanted is None else f"it has no data set {wanted!r}"
            raise InputError(f"{fault}. Choose among {', '.join(map(repr, names))} with --sheet")
        start, stop = [*starts, len(content)][chosen[0] : chosen[0] + 2]
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, path.name).open("wb") as copy:
                copy.writelines([content[: starts[0]], content[start:stop]])
            yield Path(folder, path.name)


def _name(headers: bytes) -> str:
    """It follows the word SAS in the third record: 8 bytes, or 32 in version 8."""
    return headers[2 * _RECORD + 8 :][: 32 if b"MEMBV8" in headers else 8].decode("latin-1").strip()
