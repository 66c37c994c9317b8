"""Fit a plan into what its output folder already holds, or refuse it."""

import copy
import os
import re
import uuid
from dataclasses import dataclass, field, replace

from sbart_dist.errors import InputError
from sbart_dist.scoring.fits import EDITION
from sbart_dist.store.chains.gathering import block_for, scatter
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import SCRATCH, Folder
from sbart_dist.store.lock import DRIVER_FILES
from sbart_dist.store.manifest import LENGTH, MANIFEST, Manifest, Setting
from sbart_dist.store.records import CHAINS, FAILURES, SCORES, record_name, recorded
from sbart_dist.store.zarr_arrays.hierarchy import write_metadata
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.planning.growth.conflicts import refuse_conflicts
from sbart_dist.study.planning.growth.definitions import settle_metrics
from sbart_dist.study.planning.growth.edits import Edits, settle_edits
from sbart_dist.study.planning.growth.lengths import match_lengths
from sbart_dist.study.planning.growth.removal import (
    describe_keeping,
    keeping_of,
    remove_replications,
    remove_results,
)
from sbart_dist.study.planning.growth.until import check_until
from sbart_dist.study.planning.plan import StudyPlan
from sbart_dist.targets.defaults import merged
from sbart_dist.targets.digests import digest
from sbart_dist.targets.inputs import Inputs

_IGNORED_NAMES = {*DRIVER_FILES, SCRATCH, ".DS_Store", "lost+found"}


def stored_manifest(folder: Folder) -> Manifest | None:
    """None for a folder that is new or empty."""
    if folder.is_local and os.path.isfile(folder.location):
        raise InputError(f"output={folder.location} is a file; choose a new or empty folder")
    names = set(folder.names())
    if MANIFEST in names:
        return Manifest.read(folder)
    if others := sorted(names - _IGNORED_NAMES) or sorted(_foreign_scratch(folder)):
        raise InputError(
            f"output={folder.location} holds something other than a study ({', '.join(others[:3])}); "
            "choose a new or empty folder"
        )
    return None


@dataclass
class Extension:
    """What a plan would make of a folder. Nothing there changes until `carry_out`."""

    manifest: Manifest
    settings: list[Setting]  # those of the manifest that the plan asks for, in its order
    notes: list[str] = field(default_factory=list)
    cleared: list[Setting] = field(default_factory=list)  # their results go
    resized: list[Setting] = field(default_factory=list)  # as they were, before their chains' length changed
    edits: Edits = field(default_factory=Edits)

    def carry_out(self, folder: Folder) -> None:
        """Each step leaves the stored manifest true, so a kill before the new one is written loses nothing."""
        for setting in self.cleared:
            remove_results(folder, setting)
        for setting, replications in self.edits.stale:
            remove_replications(folder, setting, replications)
        for unit, record in self.edits.completed.items():
            folder.write_json(record_name(SCORES, unit), record)
        for setting in self.resized:
            scatter(folder, setting)

    def write(self, folder: Folder) -> None:
        """The manifest goes first, as it marks the folder as a study's; a kill in between is mended next time."""
        self.manifest.write(folder)
        write_metadata(folder, self.manifest, changed={setting.name for setting in self.manifest.settings})


def extend(
    folder: Folder, plan: StudyPlan, tracking: dict[str, str | None]
) -> tuple[Manifest, list[Setting]]:
    """The manifest with the plan's settings in it, and those of its settings, in the plan's order."""
    extension = reconcile(folder, plan, tracking)
    extension.carry_out(folder)
    return extension.manifest, extension.settings


def reconcile(folder: Folder, plan: StudyPlan, tracking: dict[str, str | None]) -> Extension:
    manifest = stored_manifest(folder) or Manifest(
        uuid.uuid4().hex, folder.location.rsplit("/", 1)[-1], [], [], "", {}, plan.experiment
    )
    swept = list(dict.fromkeys([*manifest.swept, *plan.swept]))
    wanted = [replace(one, config=redact(one.config), metrics=redact(one.metrics)) for one in plan.settings]
    asked = {digest(setting.config) for setting in wanted}
    dropped = [
        old for old in manifest.settings if digest(old.config) not in asked and _only_failed(folder, old)
    ]
    kept = manifest.settings = [setting for setting in manifest.settings if setting not in dropped]
    before = list(map(copy.copy, kept))

    notes = [] if LENGTH in swept else match_lengths(folder, kept, wanted)
    refuse_conflicts(folder, kept, wanted, swept)
    _list_files(kept, wanted, plan.is_whole)
    notes += settle_metrics(folder, kept, wanted, plan.is_whole)
    # The data's config keeps its credentials here, as its rows may have to be read.
    live = [
        replace(one, config=one.config | {"data": asked.config["data"]})
        for one, asked in zip(wanted, plan.settings, strict=True)
    ]
    edits = settle_edits(folder, kept, live, plan.on_change)
    notes += edits.notes
    extension = Extension(manifest, [], notes, [*dropped, *edits.cleared], edits=edits)
    cleared = {setting.name for setting in edits.cleared}
    for old, setting in zip(before, kept, strict=True):
        if setting.name in cleared:
            setting.layout, setting.earlier_draws = Layout(), []
        elif old.draws != setting.draws:
            extension.resized.append(old)
        if setting.chains and (setting.name in cleared or old.draws != setting.draws):
            setting.block = block_for(setting.chains)
    extension.settings = _add_settings(folder, manifest, wanted, swept, plan.options.stride, notes)

    extension.notes = list(dict.fromkeys(notes))
    check_until(plan.options.until, extension.settings)

    manifest.swept, manifest.working_folder, manifest.tracking = swept, os.getcwd(), redact(tracking)
    manifest.location, manifest.config_dir = folder.location, plan.config_dir or manifest.config_dir
    recalled = {"mcmc", "cluster", "tracking", "checkpoint_seconds", "until"}
    manifest.options = redact(plan.options.model_dump(include=recalled, exclude_unset=True))
    return extension


def _list_files(stored: list[Setting], wanted: list[Setting], is_whole: bool) -> None:
    """A list of files stays with a setting, as a metric does, until a command gives another."""
    by_config, inputs = {digest(setting.config): setting for setting in stored}, Inputs()
    for setting in wanted:
        if (known := by_config.get(digest(setting.config))) is not None:
            known.file_lists = setting.file_lists if is_whole else known.file_lists | setting.file_lists
            setting.files = inputs.files(path for paths in known.file_lists.values() for path in paths)
            known.files = {path: known.files[path] for path in setting.files if path in known.files}


def _add_settings(
    folder: Folder,
    manifest: Manifest,
    wanted: list[Setting],
    swept: list[str],
    keep_every: int | None,
    notes: list[str],
) -> list[Setting]:
    """Add the new settings to the manifest, and resize the others."""
    stored = {digest(setting.config): setting for setting in manifest.settings}
    taken = {setting.name.lower() for setting in manifest.settings}
    is_of_all = stored.keys() <= {digest(setting.config) for setting in wanted}
    manifest.keep_every = keep_every if is_of_all and keep_every is not None else keeping_of(manifest)
    edition = manifest.settings[-1].edition if manifest.settings else EDITION
    for setting in wanted:
        if (known := stored.get(digest(setting.config))) is None:
            setting.name, setting.edition = _new_name(setting, swept, taken), edition
            setting.block = block_for(setting.chains) if setting.chains else None
            setting.keep_every = manifest.keep_every if keep_every is None else keep_every
            if keep_every is None and setting.keep_every != 1:
                notes.append(
                    f"New settings keep {describe_keeping(setting.keep_every)}, unless you add keep=all."
                )
            manifest.settings.append(setting)
            continue
        _resize(folder, known, setting)
        known.implied = merged(setting.implied or {}, known.implied or {})  # the class may gain arguments
        if keep_every not in (None, known.keep_every):
            if known.keep_every and (not keep_every or keep_every > known.keep_every):
                raise InputError(
                    f"{folder.location} keeps {describe_keeping(known.keep_every)}. "
                    "To delete some of them, use 'sbart-dist prune'"
                )
            notes.append(f"The study's settings still keep {describe_keeping(known.keep_every)}.")
    return [stored.get(digest(setting.config), setting) for setting in wanted]


def _foreign_scratch(folder: Folder) -> list[str]:
    """The scratch folder gets emptied, so it must not be a folder of the user's with the same name."""
    return [f"{SCRATCH}/{name}" for name in folder.names(SCRATCH) if not re.fullmatch(r"\w{32}\.\d+", name)]


def _only_failed(folder: Folder, setting: Setting) -> bool:
    """Such a setting has nothing to lose, so it makes way for the command that corrects it."""
    has = {kind for kind in (CHAINS, SCORES, CHECKPOINTS, FAILURES) if folder.names(f"{kind}/{setting.name}")}
    return has == {FAILURES}


def _resize(folder: Folder, known: Setting, wanted: Setting) -> None:
    """To the size asked for, but never so small that finished work drops out of sight."""
    done = recorded(folder, CHAINS if known.chains else SCORES, known.name)
    known.replications = max([wanted.replications, *(unit.replication + 1 for unit in done)])
    known.chains = max([wanted.chains, *(unit.chain + 1 for unit in done if unit.chain is not None)])


def _new_name(setting: Setting, swept: list[str], taken: set[str]) -> str:
    """Safe in a path and an object's key, and unique even where file names ignore case."""
    parts = (f"{key}={os.path.basename(text)[-40:]}" for key, text in setting.spelt(swept).items())
    stem = re.sub(r"[^\w.=,-]", "_", ",".join(parts), flags=re.ASCII)[:160] or "default"
    name, count = stem, 1
    while name.lower() in taken:
        count += 1
        name = f"{stem}-{count}"
    taken.add(name.lower())
    return name
