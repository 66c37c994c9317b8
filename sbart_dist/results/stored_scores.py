"""One pass over a setting's score records: their values, and how each compares with what the study asks for."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from sbart_dist.scoring.columns import WARNINGS
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting
from sbart_dist.store.provenance import compare, distinct, provenance_in
from sbart_dist.store.records import (
    FAILURES,
    SCORES,
    Record,
    metrics_of,
    read_records,
    recorded,
    warnings_of,
    without_stale_metrics,
)
from sbart_dist.targets.inputs import fingerprints_in


class StoredScores:
    def __init__(self, folder: Folder, setting: Setting) -> None:
        self.values: dict[int, dict[str, float]] = {}
        self.warnings: dict[int, Counter[str]] = {}
        self.machines: Counter[str] = Counter()
        self.rows: dict[int, str | None] = {}  # the digest of each replication's data, where it is recorded
        self.stale: dict[int, str] = {}  # with what each came from
        self.before_edit: dict[str, set[int]] = defaultdict(set)  # by the target or file of an accepted edit
        self.thinned: dict[str, set[int]] = defaultdict(set)  # by the metric that saw only some draws
        self.checks: list[dict[str, Any] | None] = []  # of each fit against its data: just its warning
        self.metrics: set[str] = set()  # those of the user's that have a value
        self._libraries: set[tuple[str, str]] = set()
        self._setting, self._code = setting, fingerprints_in(vars(setting))

        # A failure is listed first, so that one whose retry ends meanwhile is seen to be done.
        self.failed = {unit.replication for unit in recorded(folder, FAILURES, setting.name)}
        self.failed &= set(range(setting.replications))
        for unit, record in read_records(folder, SCORES, setting.name):
            self._add(unit.replication, record)

    @property
    def libraries(self) -> set[tuple[str, str]]:
        """Each library with each version of it that some result was computed under."""
        return {(name, version) for name, versions in self._libraries for version in distinct([versions])}

    def _add(self, replication: int, record: Record) -> None:
        comparison, provenance = compare(self._setting, record), provenance_in(record)
        if comparison.reason:
            self.stale[replication] = comparison.reason
        elif comparison.state == "current":
            self.failed.discard(replication)
        if check := record.get("check"):
            self.checks.append({"warning": check["warning"]})
        self.rows[replication] = provenance.get("data")
        self._add_inputs(replication, provenance, self._code)
        if "own" in record:
            record = without_stale_metrics(self._setting, record)
            for name, own in record["own"].items():
                self.metrics.add(name)
                self._add_inputs(replication, own, fingerprints_in(self._setting.metrics[name]))
                if own.get("keep_every", 1) > 1:
                    self.thinned[name].add(replication)
        self.values[replication] = metrics_of(record)
        for machine in record.get("machines", ()):
            self.machines[machine] += 1
        if raised := warnings_of(record):
            self.warnings[replication] = raised
            self.values[replication][WARNINGS] = raised.total()

    def _add_inputs(self, replication: int, provenance: Mapping[str, Any], code: dict[str, str]) -> None:
        self._libraries.update(provenance.get("libraries", {}).items())
        if (then := provenance.get("code", code)) != code:
            for name in (name for name in then.keys() & code.keys() if then[name] != code[name]):
                self.before_edit[name].add(replication)
