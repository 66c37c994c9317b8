"""Which units of a setting are still to do, as its records show."""

from typing import NamedTuple

from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import (
    CHAINS,
    CLIMBS,
    SCORES,
    DamagedChainError,
    StoredChain,
    is_scored,
    lacking_metrics,
    read_records,
    record_name,
    recorded,
)


class Climb(NamedTuple):
    """How far up the ladder of `mcmc=auto` a replication is to run. Given lengths have only one rung."""

    rung: int
    verdict: str | None  # why it stops there; None until it has been judged
    chains: int
    draws: int

    @classmethod
    def of(cls, folder: Folder, setting: Setting, replication: int) -> "Climb":
        if setting.budget is None:
            return cls(0, "fixed", setting.chains, setting.draws)
        record = folder.read_json(record_name(CLIMBS, Unit(setting.name, replication)))
        if record is None or record["chains"] != setting.chains:  # more chains may stop at another rung
            from sbart_dist.model.lengths import Lengths

            return cls(0, None, setting.chains, Lengths().draws)
        return cls(**record | ({"draws": setting.draws} if record["verdict"] else {}))

    def is_reached_by(self, chain: StoredChain) -> bool:
        return chain.record.get("rung", 0) == self.rung and chain.extent.numbers == range(self.draws)


def remaining(folder: Folder, setting: Setting) -> list[Unit]:
    """Chains that are missing or too short, and replications that lack a score or one of their metrics."""
    stored = set(recorded(folder, CHAINS, setting.name))
    lacking = {
        unit.replication: bool(lacking_metrics(setting, record))
        for unit, record in read_records(folder, SCORES, setting.name)
        if is_scored(setting, record)
    }
    # Then a record alone shows that a chain is as it should be.
    is_plain = not setting.earlier_draws and setting.keep_every == 1 and setting.budget is None
    units = []
    for replication in range(setting.replications):
        whole = Unit(setting.name, replication)
        chains = [Unit(setting.name, replication, chain) for chain in range(setting.chains)]
        missing = [unit for unit in chains if unit not in stored]
        needs_all_draws = replication not in lacking or (lacking[replication] and not setting.keep_every)
        if chains and needs_all_draws and not is_plain:
            climb = Climb.of(folder, setting, replication)
            missing = [
                unit
                for unit in chains
                if unit not in stored or not _has_reached(folder, setting, unit, climb)
            ]
        if missing or lacking.get(replication, True):
            units += [*missing, whole]
    return units


def _has_reached(folder: Folder, setting: Setting, unit: Unit, climb: Climb) -> bool:
    try:
        return climb.is_reached_by(StoredChain(folder, setting, unit))
    except DamagedChainError:
        return False
