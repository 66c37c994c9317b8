"""A folder on a disk or in an object store, in which a file appears whole or not at all."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact

SCRATCH = "tmp"

Create = Callable[[str], IO[bytes]]


def open_folder(location: str | os.PathLike[str]) -> "Folder":
    text = os.fspath(location).removeprefix("file://")
    if "://" not in text:
        return Folder(os.path.abspath(os.path.expanduser(text)))
    if redact(text) != text:
        raise InputError(
            f"{redact(text)}: put credentials in the environment (for S3, AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY), not in the output's address"
        )
    return RemoteFolder(text.rstrip("/"))


class Folder:
    """A folder of the file system. Names are relative to it and use forward slashes."""

    is_local = True

    def __init__(self, location: str) -> None:
        self.location = location

    def path(self, name: str) -> str:
        return f"{self.location}/{name}"

    def open(self, name: str) -> IO[bytes]:
        return open(self.path(name), "rb")

    def read(self, name: str) -> bytes | None:
        try:
            with open(self.path(name), "rb") as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_each(self, names: Sequence[str]) -> Iterator[bytes | None]:
        return map(self.read, names)

    def names(self, subfolder: str = "") -> list[str]:
        try:
            return os.listdir(self.path(subfolder))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def remove(self, name: str) -> None:
        """Remove a file, or a folder with all in it, if it is there."""
        if os.path.isdir(self.path(name)):
            shutil.rmtree(self.path(name), ignore_errors=True)
        else:
            with suppress(FileNotFoundError):
                os.unlink(self.path(name))

    def read_json(self, name: str) -> Any:
        return parse_json(self.read(name))

    def write_json(self, name: str, value: Any, durable: bool = False) -> None:
        with self.writing(durable) as create, create(name) as file:
            file.write(encode_json(value))

    @contextmanager
    def writing(self, durable: bool = False) -> Iterator[Create]:
        """Give a function that creates files. They appear when the block ends well, the last one last.

        With `durable`, they reach the disk first, and so survive a power cut too.
        """
        scratch = self._scratch()
        stem = f"{scratch}/{uuid.uuid4().hex}"
        staged: dict[str, str] = {}

        def create(name: str) -> IO[bytes]:
            staged[name] = f"{stem}.{len(staged)}"
            return open(staged[name], "wb")

        try:
            yield create
            self._publish(staged, durable)
        except BaseException:
            for source in staged.values():
                with suppress(OSError):
                    os.unlink(source)
            raise

    def _scratch(self) -> str:
        os.makedirs(self.path(SCRATCH), exist_ok=True)
        return self.path(SCRATCH)

    def _publish(self, staged: dict[str, str], durable: bool) -> None:
        if durable:
            for source in staged.values():
                with open(source, "rb+") as file:
                    os.fsync(file.fileno())
        for name, source in staged.items():
            try:
                os.replace(source, self.path(name))
            except FileNotFoundError:
                os.makedirs(os.path.dirname(self.path(name)), exist_ok=True)
                os.replace(source, self.path(name))


class RemoteFolder(Folder):
    """A folder that fsspec reaches, such as s3://bucket/study, where an upload is all or nothing."""

    is_local = False

    def __init__(self, location: str) -> None:
        import fsspec

        super().__init__(location)
        try:
            self._files, _ = fsspec.url_to_fs(location, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot use {location}: {error}") from None

    def open(self, name: str) -> IO[bytes]:
        return self._files.open(self.path(name), "rb", block_size=2**20)

    def read(self, name: str) -> bytes | None:
        try:
            return self._files.cat_file(self.path(name))
        except FileNotFoundError:
            return None

    def read_each(self, names: Sequence[str]) -> Iterator[bytes | None]:
        for start in range(0, len(names), 256):
            paths = [self.path(name) for name in names[start : start + 256]]
            for content in self._files.cat_ranges(paths, None, None, on_error="return"):
                if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                    raise content
                yield content if isinstance(content, bytes) else None

    def names(self, subfolder: str = "") -> list[str]:
        try:
            paths = self._files.ls(self.path(subfolder), detail=False)
        except FileNotFoundError:
            return []
        return [name for path in paths if (name := path.rsplit("/", 1)[-1])]

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm(self.path(name), recursive=True)

    def _scratch(self) -> str:
        return tempfile.gettempdir()

    def _publish(self, staged: dict[str, str], durable: bool) -> None:
        sources, targets = list(staged.values()), [self.path(name) for name in staged]
        if len(staged) > 1:
            self._files.put(sources[:-1], targets[:-1])
        if staged:
            self._files.put_file(sources[-1], targets[-1])
        for source in sources:
            os.unlink(source)


def encode_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def parse_json(content: bytes | None) -> Any:
    """None if the file is missing, or if a power cut left it cut short."""
    try:
        return json.loads(content) if content else None
    except ValueError:
        return None
