"""What a stored result came from, and the one comparison of that with what its study now asks for.

The record of a chain or of a replication's scores holds its chains' lengths and a `provenance`:

    version    of the setting's config and code; an edit that is accepted as harmless leaves it as it is
    data       the digest of the replication's rows
    code       the fingerprint of each of the user's targets and listed files
    libraries  the versions of this package and of the libraries that the user's code imports

Each of the user's metrics has its own `version`, `code` and `libraries`, and the `keep_every` of the draws it saw.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from sbart_dist.store.manifest import Setting

PROVENANCE = "provenance"
PACKAGE = "sbart-dist"
OTHER_DATA = "other data"
OTHER_CODE = "other code"
OTHER_LENGTH = "chains of another length or number"

_BOTH = " and "


class Comparison(NamedTuple):
    state: Literal["current", "stale", "missing"]
    reason: str | None = None  # what a stale result came from, unless only some metrics are out of date
    metrics: tuple[str, ...] = ()  # the user's metrics that it lacks, or has by another definition

    @property
    def is_scored(self) -> bool:
        """Whether its fit and its built-in metrics stand."""
        return self.state != "missing" and self.reason is None


_CURRENT = Comparison("current")


def compare(setting: Setting, record: Mapping[str, Any] | None, data: str | None = None) -> Comparison:
    """A replication's record against its setting and, if they were read again, the digest of its rows."""
    if record is None:
        return Comparison("missing", None, tuple(setting.metrics))
    provenance, reason = record.get(PROVENANCE, {}), None
    if data is not None and provenance.get("data", data) != data:
        reason = OTHER_DATA
    elif provenance.get("version", setting.version) != setting.version:
        reason = OTHER_CODE
    elif record.get("chains") != setting.chains or setting.draws_behind(record) != setting.draws:
        reason = OTHER_LENGTH
    if not (reason or setting.metrics):
        return _CURRENT
    held = {name: own["version"] for name, own in record.get("own", {}).items()}
    metrics = tuple(name for name, about in setting.metrics.items() if held.get(name) != about["version"])
    return Comparison("stale", reason, metrics) if reason or metrics else _CURRENT


def provenance_in(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record of format 1 or 2 names only the package's version. The rest is taken to be unchanged."""
    if PROVENANCE in record:
        return record[PROVENANCE]
    return {"code": {}, "libraries": {PACKAGE: record["package_version"]}}


def combined(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The provenance of a result that was made from several. Where they differ, it names all their values."""
    parts = list(parts)
    result = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        values = [part[key] for part in parts if key in part]
        is_nested = isinstance(values[0], dict)
        result[key] = combined(values) if is_nested else _BOTH.join(sorted(distinct(values)))
    return result


def distinct(values: Iterable[str]) -> set[str]:
    """The single values among these, some of which may be `combined`."""
    return {one for value in set(values) for one in value.split(_BOTH)}
