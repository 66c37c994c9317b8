"""Fit a plan into what its output folder already holds, or refuse it."""

import os
import re
import uuid
from collections import defaultdict
from dataclasses import replace

from sbart_dist.errors import InputError
from sbart_dist.store.arrays import ROOT
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import SCRATCH, Folder
from sbart_dist.store.lock import DRIVER_FILES
from sbart_dist.store.manifest import MANIFEST, Manifest, Setting
from sbart_dist.store.records import CHAINS, FAILURES, SCORES, recorded
from sbart_dist.study.planning.plan import StudyPlan
from sbart_dist.study.planning.sweep import flatten
from sbart_dist.targets.digests import digest

_HARMLESS = {*DRIVER_FILES, SCRATCH, ".DS_Store", "lost+found"}


def stored_manifest(folder: Folder) -> Manifest | None:
    """None for a folder that is new or empty."""
    if folder.is_local and os.path.isfile(folder.location):
        raise InputError(f"output={folder.location} is a file; choose a new or empty folder")
    names = set(folder.names())
    if MANIFEST in names:
        return Manifest.read(folder)
    if others := sorted(names - _HARMLESS) or sorted(_foreign_scratch(folder)):
        raise InputError(
            f"output={folder.location} holds something other than a study ({', '.join(others[:3])}); "
            "choose a new or empty folder"
        )
    return None


def extend(
    folder: Folder, plan: StudyPlan, tracking: dict[str, str | None]
) -> tuple[Manifest, list[Setting]]:
    """The manifest with the plan's settings in it, and those of its settings, in the plan's order."""
    manifest = stored_manifest(folder) or Manifest(
        uuid.uuid4().hex, folder.location.rsplit("/", 1)[-1], [], [], "", {}, plan.experiment
    )
    swept = list(dict.fromkeys([*manifest.swept, *plan.swept]))
    wanted = [replace(setting, config=redact(setting.config)) for setting in plan.settings]
    asked = {digest(setting.config) for setting in wanted}
    dropped = [
        old for old in manifest.settings if digest(old.config) not in asked and _only_failed(folder, old)
    ]
    manifest.settings = [setting for setting in manifest.settings if setting not in dropped]
    stored = {digest(setting.config): setting for setting in manifest.settings}
    _refuse_conflicts(folder, manifest.settings, wanted, swept)
    for setting in dropped:
        folder.remove(f"{ROOT}/{setting.name}")
        folder.remove(f"{FAILURES}/{setting.name}")

    taken = {setting.name.lower() for setting in manifest.settings}
    for index, setting in enumerate(wanted):
        if (known := stored.get(digest(setting.config))) is None:
            setting.name = _new_name(setting, swept, taken)
            manifest.settings.append(setting)
        else:
            _resize(folder, known, setting)
            wanted[index] = known
    manifest.swept, manifest.working_folder, manifest.tracking = swept, os.getcwd(), redact(tracking)
    return manifest, wanted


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


def _refuse_conflicts(folder: Folder, stored: list[Setting], wanted: list[Setting], swept: list[str]) -> None:
    """Settings of one study may differ only in what it sweeps over."""
    if not stored:
        return
    digests = {digest([old.config["data"], old.config["seed"]]): old.data_digest for old in stored}
    known = {digest(setting.config) for setting in stored}
    old_families, new_families = _families(stored, swept), _families(wanted, swept)
    for family, members in new_families.items():
        relatives = old_families.get(family, stored)
        free = [*swept, *_varying(members), *_varying(relatives)]
        if family in old_families:  # within one option of a swept group, the group's keys are fixed too
            free = [key for key in free if key not in members[0].choices]
        for setting in members:
            if digest(setting.config) not in known and (change := _change(relatives[0], setting, free)):
                raise InputError(
                    f"{folder.location} holds a study with {change}. "
                    "Choose another output, or sweep over both values"
                )
    for setting in wanted:
        if digests.get(digest([setting.config["data"], setting.config["seed"]])) not in (
            None,
            setting.data_digest,
        ):
            source = setting.config["data"].get("path") or setting.config["data"]["_target_"]
            raise InputError(
                f"the data ({source}) has changed since the study in {folder.location} began. "
                "Choose another output"
            )


def _families(settings: list[Setting], swept: list[str]) -> dict[tuple[str | None, ...], list[Setting]]:
    """The settings by their options in the swept config groups."""
    families = defaultdict(list)
    for setting in settings:
        families[tuple(setting.choices.get(key) for key in swept)].append(setting)
    return families


def _varying(settings: list[Setting]) -> set[str]:
    """Besides swept keys, these are the ones that follow them, by interpolation or with a group's option."""
    first, *others = (flatten(setting.config) for setting in settings)
    return {key for other in others for key in first | other if first.get(key) != other.get(key)}


def _change(old: Setting, new: Setting, free: list[str]) -> str | None:
    """The first difference outside the free keys, in words."""
    sections = old.config.keys() & new.config.keys()
    keys = [key for key in flatten(new.config) | flatten(old.config) if key.split(".")[0] in sections]
    fixed = [key for key in keys if not any(key == name or key.startswith(f"{name}.") for name in free)]
    for key in (key for key in fixed if old.value(key) != new.value(key)):
        section = key.split(".")[0]
        named = section if old.choices.get(section) != new.choices.get(section) else key
        return f"{named}={old.value(named)}, but this command has {named}={new.value(named)}"
    return None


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
