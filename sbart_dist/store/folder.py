"""A folder on a disk or in an object store, in which a file appears whole or not at all."""

import json
import math
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact

SCRATCH = "tmp"
LAG_VARIABLE = "SBART_DIST_FILE_LAG_SECONDS"

_DEFAULT_LAG = 65.0  # a little more than the 60 seconds for which NFS caches a folder by default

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
        self.opened = time.monotonic()

    @property
    def lag(self) -> float:
        """The most seconds for which a file that another host wrote may seem absent. See `store.lag`."""
        return file_lag() if self.is_local else 0.0

    def path(self, name: str) -> str:
        return f"{self.location}/{name}"

    def open(self, name: str) -> IO[bytes]:
        try:
            return open(self.path(name), "rb")
        except FileNotFoundError:
            _revalidate(os.path.dirname(self.path(name)))
            return open(self.path(name), "rb")

    def exists(self, name: str) -> bool:
        with suppress(FileNotFoundError, NotADirectoryError), self.open(name):
            return True
        return False

    def age(self, name: str) -> float | None:
        """Seconds since a file was written or moved, or None if it is absent."""
        with suppress(FileNotFoundError, NotADirectoryError), self.open(name) as file:
            return time.time() - os.fstat(file.fileno()).st_ctime
        return None

    def read(self, name: str) -> bytes | None:
        try:
            with self.open(name) as file:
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

    def move(self, name: str, new_name: str) -> None:
        """Move a file or a folder, if it is there, in place of whatever has the new name."""
        if os.path.exists(self.path(name)):
            self.remove(new_name)
            with suppress(FileNotFoundError):
                self._rename(self.path(name), new_name)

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
        self._make_folder(self.path(SCRATCH))
        return self.path(SCRATCH)

    def _publish(self, staged: dict[str, str], durable: bool) -> None:
        if durable:
            for source in staged.values():
                with open(source, "rb+") as file:
                    os.fsync(file.fileno())
        for name, source in staged.items():
            self._rename(source, name)

    def _rename(self, source: str, name: str) -> None:
        try:
            os.replace(source, self.path(name))
        except FileNotFoundError:
            self._make_folder(os.path.dirname(self.path(name)))
            os.replace(source, self.path(name))

    def _make_folder(self, path: str) -> None:
        """One that another host has just made can neither be made nor be seen."""
        deadline = time.monotonic() + self.lag
        while True:
            try:
                return os.makedirs(path, exist_ok=True)
            except (FileExistsError, FileNotFoundError):
                if os.path.isfile(path) or time.monotonic() > deadline:
                    raise
                time.sleep(0.2)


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

    def age(self, name: str) -> float | None:
        """An object store has no lag, so whatever it holds counts as old."""
        return math.inf if self.exists(name) else None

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

    def move(self, name: str, new_name: str) -> None:
        if self._files.exists(self.path(name)):
            self.remove(new_name)
            self._files.mv(self.path(name), self.path(new_name), recursive=True)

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


def file_lag() -> float:
    text = os.environ.get(LAG_VARIABLE) or _DEFAULT_LAG
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"{LAG_VARIABLE} must be a number of seconds, not {text!r}")


def _revalidate(path: str) -> None:
    """Opening a folder makes an NFS client ask the server about it, and forget its misses if it has changed."""
    try:
        os.close(os.open(path, os.O_RDONLY))
    except FileNotFoundError:
        _revalidate(os.path.dirname(path) or ".")
    except OSError:
        pass


def encode_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def parse_json(content: bytes | None) -> Any:
    """None if the file is missing, or if a power cut left it cut short."""
    try:
        return json.loads(content) if content else None
    except ValueError:
        return None
