"""Takes settings, or draws, out of a study."""

from collections.abc import Container, Sequence

from sbart_dist.errors import InputError
from sbart_dist.store.chains.files import PACKS, packed
from sbart_dist.store.chains.gathering import block_for, gather, remove_draws, remove_shards, scatter, thin
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.folder import Folder
from sbart_dist.store.lag import DAMAGED
from sbart_dist.store.manifest import Manifest, Setting
from sbart_dist.store.records import CHAINS, FAILURES, LENGTHS, SCORES, comparisons
from sbart_dist.store.report_page import remove_stale_report
from sbart_dist.store.zarr_arrays.hierarchy import write_metadata
from sbart_dist.study.planning.overrides import values_of


def matching(manifest: Manifest, conditions: Sequence[str]) -> list[Setting]:
    """The settings that meet every KEY=VALUE, where A,B stands for either."""
    found = manifest.settings
    for key, values in values_of(conditions).items():
        if not any(setting.spelt([key]) for setting in manifest.settings):
            raise InputError(
                f"no setting has a key {key}; the study sweeps {', '.join(manifest.swept) or 'nothing'}"
            )
        found = [setting for setting in found if setting.value(key, ...) in values]
    if not found:
        labels = "; ".join(map(manifest.for_display().label, manifest.settings[:10]))
        raise InputError(f"no setting has {' '.join(conditions)}. The study holds: {labels}")
    return found


def drop(folder: Folder, manifest: Manifest, settings: list[Setting]) -> None:
    """Results go first: a kill then leaves a setting that is merely unfinished, and no file that nothing names."""
    remove_stale_report(folder)
    for setting in settings:
        remove_results(folder, setting)
    names = {setting.name for setting in settings}
    manifest.settings = [setting for setting in manifest.settings if setting.name not in names]
    manifest.write(folder)
    write_metadata(folder, manifest, changed=())


def remove_results(folder: Folder, setting: Setting) -> None:
    for kind in (SCORES, CHAINS, LENGTHS, FAILURES, CHECKPOINTS):  # records first: they vouch for the rest
        folder.remove(f"{kind}/{setting.name}")
    remove_draws(folder, setting)
    for kind in folder.names(DAMAGED):
        folder.remove(f"{DAMAGED}/{kind}/{setting.name}")


def remove_replications(folder: Folder, setting: Setting, replications: Container[int]) -> None:
    """What they have in shards stays until new chains replace it, and no record vouches for it meanwhile."""
    for kind in (SCORES, LENGTHS, CHECKPOINTS, FAILURES, CHAINS, PACKS):
        for name in folder.names(f"{kind}/{setting.name}"):
            if (number := name.partition(".")[0]).isdigit() and int(number) in replications:
                folder.remove(f"{kind}/{setting.name}/{name}")


def check_pruning(settings: list[Setting], keep_every: int) -> None:
    for setting in (setting for setting in settings if keep_every):
        if not setting.keep_every or keep_every % setting.keep_every:
            raise InputError(
                f"{setting.name} keeps {describe_keeping(setting.keep_every)}, so it cannot keep "
                f"{describe_keeping(keep_every)}"
            )


def prune(folder: Folder, manifest: Manifest, settings: list[Setting], keep_every: int) -> None:
    """The draws of a replication that is not yet scored stay until it is."""
    manifest.keep_every = keeping_of(manifest)
    for setting in (setting for setting in settings if setting.keep_every != keep_every):
        if setting.chains:
            scored = () if keep_every else scored_replications(folder, setting)
            scatter(folder, setting, skipping=scored, remove=bool(keep_every))
            setting.block = block_for(setting.chains)
        setting.keep_every = keep_every
    manifest.write(folder)
    for setting in settings if not keep_every else ():
        remove_shards(folder, setting)
    write_metadata(folder, manifest, changed={setting.name for setting in settings})
    for setting in settings:
        settle_packs(folder, setting)


def settle_packs(folder: Folder, setting: Setting) -> None:
    """Thin and gather all packs that can be: those whose draws no scoring, and no longer chain, waits for."""
    if not (units := packed(folder, setting.name)):
        return
    if setting.keep_every != 1 or setting.budget is not None:
        scored = scored_replications(folder, setting)
        units = [unit for unit in units if unit.replication in scored]
    for unit in units:
        thin(folder, setting, unit)
    gather(folder, setting, units)


def scored_replications(folder: Folder, setting: Setting) -> set[int]:
    return {number for number, found in comparisons(folder, setting).items() if found.state == "current"}


def keeping_of(manifest: Manifest) -> int:
    """What a new setting keeps. Formats 1 and 2 do not say, so there it is the most that any setting keeps."""
    if manifest.keep_every is not None:
        return manifest.keep_every
    strides = [setting.keep_every for setting in manifest.settings] or [1]
    return min(filter(None, strides), default=0)


def describe_keeping(keep_every: int) -> str:
    return {0: "only metrics", 1: "all draws"}.get(keep_every, f"one draw in {keep_every}")
