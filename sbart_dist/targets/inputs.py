"""What a method, a data source or a metric depends on besides its config: code, listed files and libraries."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from sbart_dist._version import __version__
from sbart_dist.data.sources import Dataset
from sbart_dist.errors import InputError
from sbart_dist.store.manifest import Setting
from sbart_dist.store.provenance import PACKAGE, combined, provenance_in
from sbart_dist.targets.digests import data_digest
from sbart_dist.targets.fingerprints import code_of, targets_in

FILES = "_files_"  # the key under which a config lists the files that its code reads

Part = Mapping[
    str, Any
]  # a setting's fields, or one of its metrics: both have a version, code, files, libraries


class Inputs:
    """The user's code, files and libraries as they are now. Each is read once, and none is run."""

    def __init__(self, folders: Sequence[str] = ()) -> None:
        """Relative paths start in the first of the `folders`, and modules are looked for in all."""
        self._code = cache(lambda target: code_of(target, folders))
        self._file = cache(lambda path: _file_digest(Path(*folders[:1], os.path.expanduser(path))))
        self._distributions = cache(_distributions)

    def code(self, config: Any) -> dict[str, str]:
        return {target: code.fingerprint for target in targets_in(config) if (code := self._code(target))}

    def files(self, paths: Iterable[str]) -> dict[str, str]:
        digests = {}
        for path in paths:
            if (found := self._file(path)) is None:
                raise InputError(f"{FILES} lists {path}, which cannot be read from {os.getcwd()}")
            digests[path] = found
        return digests

    def libraries(self, config: Any) -> dict[str, str]:
        modules = {name for code in map(self._code, targets_in(config)) if code for name in code.libraries}
        return dict(sorted(pair for name in modules for pair in self._distributions(name).items()))

    def edited(self, part: Part) -> list[str]:
        """Its targets and files that have changed. One that cannot be found here counts as unchanged."""
        now = {target: code.fingerprint for target in part["code"] if (code := self._code(target))}
        now |= {path: found for path in part.get("files", ()) if (found := self._file(path))}
        return [name for name, then in fingerprints_in(part).items() if now.get(name, then) != then]


def parts_of(setting: Setting) -> list[Part]:
    return [vars(setting), *setting.metrics.values()]


def fingerprints_in(part: Part) -> dict[str, str]:
    return part["code"] | part.get("files", {})


def listed_files(config: Mapping[str, Any], where: str) -> list[str]:
    paths = config.get(FILES) or []
    paths = [paths] if isinstance(paths, str) else paths
    if not isinstance(paths, list) or not all(isinstance(path, str) and path for path in paths):
        raise InputError(f"{where}.{FILES} must be a list of paths, such as [fit.R], not {paths!r}")
    return paths


def without_files(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key != FILES}


def provenance_of(
    setting: Setting, data: Dataset, earlier: Iterable[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    """Of a result that this process makes from `data` and from the chains whose records are `earlier`."""
    own: dict[str, Any] = part_provenance(vars(setting)) | {"data": data_digest(data)}
    own["libraries"][PACKAGE] = __version__
    others = [other for record in earlier if (other := provenance_in(record)) != own]
    return combined([own, *others]) if others else own


def part_provenance(part: Part) -> dict[str, Any]:
    libraries = {name: _loaded_version(name) or known for name, known in part.get("libraries", {}).items()}
    return {"version": part["version"], "code": fingerprints_in(part), "libraries": libraries}


def _file_digest(path: Path) -> str | None:
    """A folder stands for all the files in it. None if it cannot be read."""
    hashed = hashlib.sha256()
    try:
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            with file.open("rb") as opened:
                content = hashlib.file_digest(opened, "sha256").digest()
            hashed.update(os.fsencode(file.relative_to(path)) + content)
    except OSError:
        return None
    return hashed.hexdigest()[:16]


def _distributions(module: str) -> dict[str, str]:
    """The versions of what installed a module. Most have its name, and searching all others takes long."""
    if version := _installed_version(module):
        return {module: version}
    return {
        name: version
        for name in metadata.packages_distributions().get(module, ())
        if (version := _installed_version(name))
    }


def _installed_version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


_loaded_version = cache(_installed_version)  # a worker keeps the version that it first imported
