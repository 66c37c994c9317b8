"""Finds the replications whose rows are no longer those that gave their stored results."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sbart_dist.data.files import SimulatedFiles
from sbart_dist.data.sources import Simulation
from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.provenance import OTHER_DATA, PROVENANCE, compare, provenance_in
from sbart_dist.store.records import CHAINS, SCORES, Record, read_records, record_name, recorded
from sbart_dist.targets.datasets import build_source, load_data
from sbart_dist.targets.digests import data_digest, digest


def data_key(setting: Setting) -> str:
    """The same for settings that have the same rows."""
    return digest([setting.config["data"], setting.config["seed"]])


def source_name(setting: Setting) -> str:
    return setting.config["data"].get("path") or setting.config["data"]["_target_"]


class CurrentData:
    """One data source and seed as they are now. Each replication is loaded at most once."""

    def __init__(self, config: Mapping[str, Any], first_digest: str | None = None) -> None:
        self._config = config
        self._digests = {} if first_digest is None else {0: first_digest}
        self._source = build_source(config["data"])
        # The package's sources make all replications from the same input, except the one that reads a file for each.
        is_packaged = type(self._source).load.__module__.startswith("sbart_dist.")
        self._has_one_input = is_packaged and not isinstance(self._source, SimulatedFiles)
        self.is_simulated = self._has_one_input and isinstance(self._source, Simulation)

    def digest(self, replication: int) -> str | None:
        """None if its rows cannot be had any more."""
        if replication not in self._digests:
            with suppress(InputError, OSError):
                data = load_data(self._source, replication, self._config["seed"])
                self._digests[replication] = data_digest(data)
        return self._digests.get(replication)

    def check(
        self, folder: Folder, setting: Setting, is_edited: bool = False
    ) -> tuple[set[int], dict[Unit, Record]]:
        """The replications whose results are of other rows. An edited source may differ in any of them.

        Also gives the records of formats 1 and 2, which name no rows, with today's digests filled in.
        """
        is_first_same = setting.data_digest in ("", self.digest(0) or setting.data_digest)
        if is_first_same and self._has_one_input and not is_edited:
            return set(), {}
        records = dict(read_records(folder, SCORES, setting.name))
        for unit in recorded(folder, CHAINS, setting.name):
            is_unscored = unit._replace(chain=None) not in records
            if is_unscored and (record := folder.read_json(record_name(CHAINS, unit))):
                records[unit] = record
        changed, completed = set(), {}
        for unit, record in records.items():
            names_rows = "data" in provenance_in(record)
            goes_with_first = not is_first_same and (self._has_one_input or not names_rows)
            now = None if goes_with_first else self.digest(unit.replication)
            if goes_with_first or compare(setting, record, now).reason == OTHER_DATA:
                changed.add(unit.replication)
            elif now and not names_rows and unit.chain is None:
                completed[unit] = record | {PROVENANCE: provenance_in(record) | {"data": now}}
        return changed, completed
