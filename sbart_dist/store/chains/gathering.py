"""Moves chains from their packs into the shards of their block, and back. Compressed bytes are only copied.

Each step writes before it removes, so it can be cut short and repeated. The driver gives a block one writer.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Container, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np

from sbart_dist.store.chains.damage import set_aside_unreadable
from sbart_dist.store.chains.files import PACKS, STATE, STATES, Extent, opened_pack, pack_name, write_pack
from sbart_dist.store.chains.packs import Pack, packing
from sbart_dist.store.folder import Create, Folder
from sbart_dist.store.lag import wait_for
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import CHAINS, StoredChain, record_name, recorded
from sbart_dist.store.zarr_arrays.hierarchy import ROOT, shared_array
from sbart_dist.store.zarr_arrays.shards import ShardedArray

CHAINS_PER_BLOCK = 32


def block_for(chains: int) -> list[int]:
    """How many replications, and how many chains of each, share a shard."""
    return [math.ceil(CHAINS_PER_BLOCK / chains), min(chains, CHAINS_PER_BLOCK)]


def by_block(setting: Setting, units: Iterable[Unit]) -> dict[tuple[int, int], list[Unit]]:
    blocks = defaultdict(list)
    replications, chains = setting.block or (1, 1)
    for unit in units:
        blocks[unit.replication // replications, (unit.chain or 0) // chains].append(unit)
    return blocks


def gather(folder: Folder, setting: Setting, units: Iterable[Unit]) -> None:
    """A pack that is damaged, or not of the setting's length, stays where it is."""
    for block, members in by_block(setting, units).items():
        with ExitStack() as stack:
            packs = {}
            for unit in members:
                with suppress(ValueError):
                    pack = stack.enter_context(opened_pack(folder, pack_name(unit)))
                    if pack is not None and Extent(**pack.about) == Extent.of(setting):
                        packs[unit] = pack
            if packs:
                _confirm_shards(folder, setting, _recorded_in(folder, setting, block, besides=packs))
                with folder.writing(durable=True) as create:
                    for name in setting.layout.variables:
                        _write_shards(folder, create, shared_array(setting, name), name, packs)
                    _write_states(folder, create, setting, packs)
        for unit in packs:
            folder.remove(pack_name(unit))


def scatter(folder: Folder, setting: Setting, skipping: Container[int] = (), remove: bool = True) -> None:
    """Give each chain its pack again, which frees the setting's arrays to change their length."""
    if not setting.keep_every:
        return
    for members in by_block(setting, recorded(folder, CHAINS, setting.name)).values():
        wanted = [unit for unit in members if unit.replication not in skipping]
        lost = _confirm_shards(folder, setting, wanted)
        with ExitStack() as stack:
            states = _states(stack, folder, setting, members[0])
            with folder.writing(durable=True) as create:
                for unit in wanted:
                    if unit not in lost and not _has_pack(folder, unit):
                        _unshard(
                            folder, create, setting, unit, states.read(_member(unit)) if states else None
                        )
        for name in setting.layout.variables if remove else ():
            for shard in shared_array(setting, name).file_names(_owner(members[0])):
                folder.remove(shard)
    if remove:
        remove_shards(folder, setting)


def thin(folder: Folder, setting: Setting, unit: Unit) -> None:
    """Cut a pack down to what the setting keeps. A thinned chain cannot be lengthened, so its state goes."""
    if not setting.keep_every:
        return folder.remove(pack_name(unit))
    if setting.keep_every == 1 or not _has_pack(folder, unit):
        return None
    chain = StoredChain(folder, setting, unit)
    if chain.extent.keep_every != setting.keep_every:
        extent = chain.extent._replace(keep_every=setting.keep_every)
        with folder.writing(durable=True) as create:
            write_pack(
                create,
                setting,
                unit,
                extent,
                chain.layout,
                partial(chain.blocks, which=np.array(extent.numbers)),
                None,
            )
    return None


def forget_damaged(folder: Folder, setting: Setting, unit: Unit) -> None:
    """Set aside a chain that cannot be read, and the others that its shards have lost."""
    blocks = by_block(setting, dict.fromkeys([unit, *recorded(folder, CHAINS, setting.name)]))
    members = next(members for members in blocks.values() if unit in members)
    set_aside_unreadable(folder, setting, members if setting.keep_every else [unit])


def remove_shards(folder: Folder, setting: Setting) -> None:
    for place in (ROOT, STATES):
        folder.remove(f"{place}/{setting.name}")


def remove_draws(folder: Folder, setting: Setting) -> None:
    remove_shards(folder, setting)
    folder.remove(f"{PACKS}/{setting.name}")


def _write_shards(
    folder: Folder, create: Create, array: ShardedArray, name: str, packs: dict[Unit, Pack]
) -> None:
    alone = replace(array, name=name, block=None)
    owners = {_owner(unit): pack for unit, pack in packs.items()}
    for shard, member in zip(array.file_names(next(iter(owners))), alone.file_names(()), strict=True):
        new = {
            array.slot(owner): alone.compressed(pack.open(member), 0)
            for owner, pack in owners.items()
            if member in pack.members
        }
        with ExitStack() as stack:
            old = {}
            with suppress(FileNotFoundError, ValueError):  # chains lost to damage are noticed when read
                earlier: IO[bytes] = stack.enter_context(folder.open(shard))
                old = {slot: array.compressed(earlier, slot) for slot in array.filled_slots(earlier)}
            with create(shard) as file:
                array.assemble(file, old | new)


def _write_states(folder: Folder, create: Create, setting: Setting, packs: dict[Unit, Pack]) -> None:
    sources = {_member(unit): (pack, STATE) for unit, pack in packs.items() if STATE in pack.members}
    if not sources:
        return
    first = next(iter(packs))
    with ExitStack() as stack:
        if (earlier := _states(stack, folder, setting, first)) is not None:
            sources = {member: (earlier, member) for member in earlier.members} | sources
        with create(_states_name(setting, first)) as file, packing(file, {}) as add:
            for member, (pack, source) in sources.items():
                with add(member) as target:
                    target.write(pack.open(source).read())


def _unshard(folder: Folder, create: Create, setting: Setting, unit: Unit, state: bytes | None) -> None:
    with create(pack_name(unit)) as file, packing(file, Extent.of(setting)._asdict()) as add:
        for name in setting.layout.variables:
            array = shared_array(setting, name)
            alone, slot = replace(array, name=name, block=None), array.slot(_owner(unit))
            for shard, member in zip(array.file_names(_owner(unit)), alone.file_names(()), strict=True):
                with suppress(FileNotFoundError, ValueError), folder.open(shard) as source:
                    if array.holds(source, slot):
                        with add(member) as target:
                            alone.assemble(target, {0: array.compressed(source, slot)})
        if state is not None:
            with add(STATE) as target:
                target.write(state)


def _states(stack: ExitStack, folder: Folder, setting: Setting, unit: Unit) -> Pack | None:
    """The final states of the unit's block. They are written just after its shards."""
    name = _states_name(setting, unit)
    shard = shared_array(setting, next(iter(setting.layout.variables))).file_names(_owner(unit))[0]
    if setting.keep_every == 1 and (age := folder.age(shard)) is not None:
        wait_for(partial(folder.exists, name), folder.lag - age)
    try:
        return stack.enter_context(opened_pack(folder, name))
    except ValueError:  # without their states, the chains are run again when they are lengthened
        return None


def _has_pack(folder: Folder, unit: Unit) -> bool:
    return folder.exists(pack_name(unit))


def _confirm_shards(folder: Folder, setting: Setting, units: Iterable[Unit]) -> set[Unit]:
    """Before a block is rewritten, wait for any of its chains that is in neither a pack nor the shards.

    A file that merely seems absent would be overwritten. Returns the chains that are really lost.
    """
    unseen = [unit for unit in units if not (_has_pack(folder, unit) or _is_in_shards(folder, setting, unit))]
    return set_aside_unreadable(folder, setting, unseen)


def _is_in_shards(folder: Folder, setting: Setting, unit: Unit) -> bool:
    for name in setting.layout.variables:
        array = shared_array(setting, name)
        for shard in array.file_names(_owner(unit)):
            try:
                with folder.open(shard) as file:
                    if not array.holds(file, array.slot(_owner(unit))):
                        return False
            except (FileNotFoundError, ValueError):
                return False
    return True


def _recorded_in(
    folder: Folder, setting: Setting, block: tuple[int, int], besides: Container[Unit]
) -> list[Unit]:
    """By name, since listing the setting's records for each block would take long in a large study."""
    spans = (
        range(at * size, (at + 1) * size) for at, size in zip(block, setting.block or (1, 1), strict=True)
    )
    units = (Unit(setting.name, *owner) for owner in itertools.product(*spans))
    return [unit for unit in units if unit not in besides and folder.exists(record_name(CHAINS, unit))]


def _states_name(setting: Setting, unit: Unit) -> str:
    (block,) = by_block(setting, [unit])
    return f"{STATES}/{setting.name}/{block[0]}.{block[1]}"


def _owner(unit: Unit) -> tuple[int, int]:
    return unit.replication, unit.chain or 0


def _member(unit: Unit) -> str:
    return f"{unit.replication}.{unit.chain}"
