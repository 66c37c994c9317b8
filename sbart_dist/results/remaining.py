"""Which units of a setting are still to do, as its records show."""

from typing import NamedTuple

from sbart_dist.model.lengths import Lengths
from sbart_dist.model.runner import Goal
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.provenance import compare
from sbart_dist.store.records import (
    CHAINS,
    LENGTHS,
    PRESET,
    DamagedChainError,
    StoredChain,
    comparisons,
    record_name,
    recorded,
)


class AutoLength(NamedTuple):
    """How long a replication's chains are to be. Under `mcmc=auto` its scoring task records this."""

    goal: Goal
    draws: int

    @classmethod
    def of(cls, folder: Folder, setting: Setting, replication: int) -> "AutoLength":
        if setting.budget is None:
            return cls(Goal(0, "fixed"), setting.draws)
        record = folder.read_json(record_name(LENGTHS, Unit(setting.name, replication)))
        if record is None or record["chains"] != setting.chains:  # more chains may stop at another length
            return cls(Goal(0, None), Lengths().draws)
        return cls(
            Goal(record[PRESET], record["verdict"]), setting.draws if record["verdict"] else record["draws"]
        )

    def write(self, folder: Folder, setting: Setting, unit: Unit) -> None:
        record = {PRESET: self.goal.preset, "verdict": self.goal.verdict, "chains": setting.chains}
        folder.write_json(record_name(LENGTHS, unit), record | {"draws": self.draws}, durable=True)

    def is_reached_by(self, chain: StoredChain) -> bool:
        return chain.record.get(PRESET, 0) == self.goal.preset and chain.extent.numbers == range(self.draws)


def remaining(folder: Folder, setting: Setting) -> list[Unit]:
    """Chains that are missing or too short, and replications that lack a score or one of their metrics."""
    stored = set(recorded(folder, CHAINS, setting.name))
    compared, unscored = comparisons(folder, setting), compare(setting, None)
    # A chain that was never lengthened or thinned is complete once it has a record.
    record_suffices = not setting.earlier_draws and setting.keep_every == 1 and setting.budget is None
    units = []
    for replication in range(setting.replications):
        whole = Unit(setting.name, replication)
        chains = [Unit(setting.name, replication, chain) for chain in range(setting.chains)]
        missing = [unit for unit in chains if unit not in stored]
        found = compared.get(replication, unscored)
        needs_all_draws = not found.is_scored or (found.metrics and not setting.keep_every)
        if chains and needs_all_draws and not record_suffices:
            wanted = AutoLength.of(folder, setting, replication)
            missing = [
                unit
                for unit in chains
                if unit not in stored or not _has_reached(folder, setting, unit, wanted)
            ]
        if missing or found.state != "current":
            units += [*missing, whole]
    return units


def _has_reached(folder: Folder, setting: Setting, unit: Unit, wanted: AutoLength) -> bool:
    try:
        return wanted.is_reached_by(StoredChain(folder, setting, unit))
    except DamagedChainError:
        return False
