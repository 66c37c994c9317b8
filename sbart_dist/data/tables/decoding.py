"""From a file's bytes to its text."""

import codecs
import gzip
import re
from pathlib import Path
from typing import IO, cast

import charset_normalizer

from sbart_dist.data.tables.options import check_size
from sbart_dist.errors import InputError

_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FIELD_BEYOND_ASCII = re.compile(rb'(?<![^,;\t\r\n"])[^,;\t\r\n"\x80-\xff]*[\x80-\xff][^,;\t\r\n"]*')


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if compressed else path.open("rb")


def find_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """An encoding in which the whole file decodes. A code page can only be guessed, so a note says so."""
    with open_bytes(path) as file:
        start = file.read(4096)
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    encoding = marked or given or _unmarked_utf16(start) or "utf-8"
    if encoding == "utf-8" and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("it is not text, nor a Parquet, Excel, OpenDocument, Stata, SAS or SPSS file")
    failure = _first_failure(path, encoding)
    if failure is None:
        return encoding
    line, block = failure
    fields = list(dict.fromkeys(_FIELD_BEYOND_ASCII.findall(block)))[:2000]
    guess = None if marked or given or encoding != "utf-8" else _guess_code_page(fields)
    if guess is None or _first_failure(path, guess):
        raise InputError(
            f"line {line} is not valid {encoding} text. Save the file as UTF-8, or name its --encoding"
        )
    example = fields[0].decode(guess, errors="replace")[:40]
    notes.append(
        f"The text is not UTF-8, so it is read as {guess}. If {example!r} is wrong, give --encoding."
    )
    return guess


def _unmarked_utf16(start: bytes) -> str | None:
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) / 4 else None


def _first_failure(path: Path, encoding: str) -> tuple[int, bytes] | None:
    """The first line that does not decode and the block around it. This pass also enforces the limits."""
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = size = 0
    with open_bytes(path) as file:
        while True:
            block = file.read(_BLOCK)
            try:
                lines += decoder.decode(block, final=not block).count("\n")
            except UnicodeError as error:
                return lines + block[: getattr(error, "start", 0)].count(b"\n") + 1, block
            size += len(block)
            check_size(rows=lines - 1, size=size)
            if not block:
                return None


def _guess_code_page(fields: list[bytes]) -> str | None:
    as_utf8 = [field.decode("utf-8", errors="replace") for field in fields]
    valid, sample = sum("\ufffd" not in field for field in as_utf8), b"\n".join(fields)
    if 2 * valid <= len(fields) and (east_asian := _korean_or_chinese(sample)):
        return east_asian
    if 4 * valid >= len(fields):
        return None  # partly UTF-8: any one encoding would spell the same word in two ways
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Western languages put an accent here and there, where other scripts fill whole words.
    if sum(map(len, runs)) < 1.5 * len(runs) and "\ufffd" not in sample.decode("cp1252", errors="replace"):
        return "cp1252"
    usual = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
    best = charset_normalizer.from_bytes(sample, cp_isolation=[*usual, "mac_roman", "cp850"]).best()
    return best.encoding if best else None


def _korean_or_chinese(sample: bytes) -> str | None:
    """The two share their byte pairs, so each reads as the other, but as rare characters."""
    try:
        chinese = [letter for letter in sample.decode("gb18030") if "\u4e00" <= letter <= "\u9fff"]
    except UnicodeDecodeError:
        return None
    korean = sample.decode("cp949", errors="replace")
    common = sum(b"\xb0\xa1" <= letter.encode("gb2312", "ignore") <= b"\xd7\xf9" for letter in chinese)
    if len(chinese) < 2 or common < 0.85 * len(chinese):
        return None  # not mostly the standard's first level, of common characters
    return "cp949" if sum(map(_is_common_syllable, korean)) > 0.75 * len(chinese) else "gb18030"


def _is_common_syllable(letter: str) -> bool:
    """Korean text mostly has no tense initial, and no final but a plain one."""
    if not "\uac00" <= letter <= "\ud7a3":
        return False
    initial, final = (ord(letter) - 0xAC00) // 588, (ord(letter) - 0xAC00) % 28
    return initial not in (1, 4, 8, 10, 13) and final in (0, 1, 4, 8, 16, 17, 21)
