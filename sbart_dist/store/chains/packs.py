"""A pack: several members in one file, followed by their directory as JSON and by its length.

A zip would do, but Python 3.11 seeks in a zip's member by reading all of it.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

from sbart_dist.store.folder import Create, encode_json, parse_json

_LENGTH_BYTES = 8


@contextmanager
def packing(file: IO[bytes], about: dict[str, Any]) -> Iterator[Create]:
    """Give a function that adds members, one at a time."""
    members: dict[str, tuple[int, int]] = {}

    @contextmanager
    def create(name: str) -> Iterator[IO[bytes]]:
        start = file.tell()
        yield file
        members[name] = (start, file.tell())

    yield cast(Create, create)
    directory = encode_json({"about": about, "members": members})
    file.write(directory + len(directory).to_bytes(_LENGTH_BYTES, "little"))


class Pack:
    """Raises ValueError if the file was cut short."""

    def __init__(self, file: IO[bytes]) -> None:
        end = max(file.seek(0, os.SEEK_END) - _LENGTH_BYTES, 0)
        file.seek(end)
        length = min(int.from_bytes(file.read(), "little"), end)
        file.seek(end - length)
        directory = parse_json(file.read(length))
        if not isinstance(directory, dict):
            raise ValueError("the pack has no directory")
        self.about: dict[str, Any] = directory["about"]
        self.members: dict[str, list[int]] = directory["members"]
        self._file = file

    def open(self, name: str) -> IO[bytes]:
        if name not in self.members:
            raise FileNotFoundError(name)
        return cast(IO[bytes], _Member(self._file, *self.members[name]))

    def read(self, name: str) -> bytes | None:
        return self.open(name).read() if name in self.members else None


class _Member:
    """A byte range of a file, read as a file of its own."""

    def __init__(self, file: IO[bytes], start: int, stop: int) -> None:
        self._file, self._start, self._stop, self._at = file, start, stop, start

    def __enter__(self) -> "_Member":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (self._stop if whence == os.SEEK_END else self._start)
        return self._at - self._start

    def read(self, size: int | None = None) -> bytes:
        self._file.seek(self._at)
        content = self._file.read(self._stop - self._at if size is None else size)
        self._at += len(content)
        return content
