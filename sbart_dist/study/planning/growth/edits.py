"""What to do when the user's code, files, libraries or data are no longer what gave the stored results."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import CHAINS, SCORES, Record, has_metric, has_results, recorded
from sbart_dist.study.planning.settings import version_of
from sbart_dist.targets.current_data import CurrentData, data_key, source_name
from sbart_dist.targets.digests import digest
from sbart_dist.targets.fingerprints import targets_in
from sbart_dist.targets.inputs import Inputs, fingerprints_in, parts_of

_MOST_LISTED = 8


@dataclass
class Edits:
    """What is to happen to the stored results."""

    cleared: list[Setting] = field(default_factory=list)  # all their results go
    stale: list[tuple[Setting, set[int]]] = field(default_factory=list)  # these replications' results go
    completed: dict[Unit, Record] = field(default_factory=dict)  # older records that now name their rows
    notes: list[str] = field(default_factory=list)


def settle_edits(folder: Folder, stored: list[Setting], wanted: list[Setting], on_change: str) -> Edits:
    """Bring the stored settings up to date with the code and data that the wanted ones use, or refuse."""
    review = _Review(folder, wanted, on_change)
    for setting in stored:
        review.add(setting)
    return review.conclude()


class _Review:
    def __init__(self, folder: Folder, wanted: list[Setting], on_change: str) -> None:
        self._folder, self._on_change, self._inputs = folder, on_change, Inputs()
        self._in_use = {name for one in wanted for part in parts_of(one) for name in fingerprints_in(part)}
        self._wanted = {digest(setting.config | {"mcmc": None}): setting for setting in wanted}
        self._by_data = by_data = {data_key(setting): setting for setting in wanted}
        self._data = cache(lambda key: CurrentData(by_data[key].config, by_data[key].data_digest))
        self._edits = Edits()
        self._methods: set[str] = set()  # the edited targets and files of methods and data sources
        self._metrics: dict[str, set[str]] = {}  # those of each metric
        self._kept_metrics: set[str] = set()
        self._changed_rows: dict[str, set[int]] = {}  # by the name of the source
        self._unrecorded: set[str] = set()
        self._upgrades: set[str] = set()

    def add(self, setting: Setting) -> None:
        edited = self._edited(vars(setting))
        if edited and has_results(self._folder, setting):
            self._methods |= edited
        is_cleared = bool(edited) and (self._on_change != "accept" or not has_results(self._folder, setting))
        if asked := self._by_data.get(data_key(setting)):
            is_cleared = is_cleared or self._check_data(setting, asked, edited)
            setting.data_digest = asked.data_digest
        if asked := self._wanted.get(digest(setting.config | {"mcmc": None})):
            self._unrecorded |= fingerprints_in(vars(asked)).keys() - fingerprints_in(vars(setting)).keys()
            setting.code, setting.files = asked.code, asked.files
        self._refresh(vars(setting), edited)
        if is_cleared:
            setting.version = version_of(vars(setting))
            self._edits.cleared.append(setting)
        setting.metrics = {name: self._metric(setting, name) for name in setting.metrics}

    def conclude(self) -> Edits:
        edited = self._methods.union(*self._metrics.values())
        if edited and self._on_change == "refuse":
            raise InputError(
                f"the code of {_listed(edited)} has changed since it gave the results in {self._folder.location}. "
                "Add --redo-changed to discard and redo just those, or --accept-changed if the change cannot "
                "alter them"
            )
        rows = [
            f"({source}) in replication(s) {_listed(found)}" for source, found in self._changed_rows.items()
        ]
        if rows and self._on_change != "redo":
            raise InputError(
                f"the data {rows[0]} has changed since the study in {self._folder.location} began. "
                "Choose another output, or add --redo-changed to discard and redo the results on it"
            )
        self._edits.notes += [f"The data {where} changed: the results on it are redone." for where in rows]
        self._edits.notes += self._code_notes()
        return self._edits

    def _edited(self, part: dict[str, Any]) -> set[str]:
        """Code that this command does not use may wait for one that does."""
        return self._in_use.intersection(self._inputs.edited(part))

    def _check_data(self, setting: Setting, asked: Setting, edited: set[str]) -> bool:
        """Notes the replications of other rows. True if that leaves the setting nothing."""
        of_source = {*targets_in(setting.config["data"]), *setting.file_lists.get("data", ())}
        changed, completed = self._data(data_key(asked)).check(
            self._folder, setting, bool(edited & of_source)
        )
        self._edits.completed |= completed
        if changed:
            self._changed_rows.setdefault(source_name(setting), set()).update(changed)
            self._edits.stale.append((setting, changed))
        elif setting.data_digest == asked.data_digest:
            return False
        done = recorded(self._folder, CHAINS if setting.chains else SCORES, setting.name)
        return changed.issuperset(unit.replication for unit in done)

    def _metric(self, setting: Setting, name: str) -> dict[str, Any]:
        """An edited metric is computed again even under `accept`, unless the draws that it saw are gone."""
        about = dict(setting.metrics[name])
        edited = self._edited(about)
        self._refresh(about, edited)
        is_held = bool(edited) and has_metric(self._folder, setting, name)
        if is_held:
            self._metrics.setdefault(name, set()).update(edited)
        if is_held and self._on_change == "accept" and setting.keep_every != 1:
            self._kept_metrics.add(name)
        elif edited:
            about["version"] = version_of(about)
        return about

    def _refresh(self, part: dict[str, Any], edited: set[str]) -> None:
        code = self._inputs.code(part["config"])
        part["code"] = part["code"] | {target: code[target] for target in edited & code.keys()}
        part["files"] = part.get("files", {}) | self._inputs.files(edited - code.keys())
        if self._in_use.issuperset(part["code"]):
            then, now = part.get("libraries", {}), self._inputs.libraries(part["config"])
            upgraded = (name for name in then.keys() & now.keys() if then[name] != now[name])
            self._upgrades |= {f"{name} {then[name]} is now {now[name]}" for name in upgraded}
            part["libraries"] = now

    def _code_notes(self) -> list[str]:
        notes = []
        if self._unrecorded:
            notes.append(
                f"The study has no fingerprint of {_listed(self._unrecorded)}, and takes it to be unchanged."
            )
        if self._upgrades:
            notes.append(
                f"A library that your code imports has changed: {_listed(self._upgrades)}. The stored results stay."
            )
        if self._methods and self._on_change == "redo":
            count = len(self._edits.cleared)
            notes.append(f"{_listed(self._methods)} changed: the results of {count:,} setting(s) are redone.")
        elif self._methods:
            notes.append(f"The change to {_listed(self._methods)} is accepted: the stored results stay.")
        for name, edited in self._metrics.items():
            but = ", but its values stay where draws were pruned" if name in self._kept_metrics else ""
            notes.append(f"{_listed(edited)} changed: the metric {name} is computed again{but}.")
        return notes


def _listed(names: set[Any]) -> str:
    shown = list(map(str, sorted(names)[:_MOST_LISTED]))
    if len(names) > len(shown):
        shown.append(f"{len(names) - len(shown):,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
