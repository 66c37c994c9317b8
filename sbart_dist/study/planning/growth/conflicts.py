"""Refuses a setting that differs from a study's others in a key that the study does not sweep."""

from collections import defaultdict

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting
from sbart_dist.study.planning.sweep import flatten
from sbart_dist.targets.digests import digest


def refuse_conflicts(folder: Folder, stored: list[Setting], wanted: list[Setting], swept: list[str]) -> None:
    """Settings of one study may differ only in what it sweeps over."""
    if not stored:
        return
    known = {digest(setting.config) for setting in stored}
    old_families, new_families = _families(stored, swept), _families(wanted, swept)
    for family, members in new_families.items():
        relatives = old_families.get(family, stored)
        free = [*swept, *_varying(members), *_varying(relatives)]
        if family in old_families:  # within one option of a swept group, the group's keys are fixed too
            free = [key for key in free if key not in members[0].choices]
        for setting in members:
            if digest(setting.config) not in known and (change := _change(relatives[0], setting, free)):
                raise conflict(folder, change)


def conflict(folder: Folder, change: str) -> InputError:
    return InputError(
        f"{folder.location} holds a study with {change}. Choose another output, or sweep over both values"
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
