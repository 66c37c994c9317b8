"""A command with more draws lengthens the chains of a setting that is otherwise the same."""

from collections import Counter, defaultdict

from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting
from sbart_dist.store.records import CHAINS, read_records
from sbart_dist.study.planning.growth.conflicts import conflict
from sbart_dist.study.planning.settings import budget_of
from sbart_dist.targets.digests import digest
from sbart_dist.targets.fingerprints import samplers_fingerprint


def match_lengths(folder: Folder, stored: list[Setting], wanted: list[Setting]) -> list[str]:
    """Give stored settings the wanted length, or wanted ones the length that the study has grown to. Gives notes."""
    same_but_length = defaultdict(list)
    for setting in (setting for setting in stored if setting.chains):
        same_but_length[key_without_length(setting)].append(setting)
    asked = Counter(key_without_length(setting) for setting in wanted if setting.chains)
    grown = {
        draws: setting.draws for setting in stored for draws in setting.earlier_draws if draws < setting.draws
    }
    notes, restarts, new = set(), Counter[str](), []
    for setting in (setting for setting in wanted if setting.chains):
        found = same_but_length.get(identity := key_without_length(setting), [])
        if not found:
            new.append(setting)
        elif len(found) == asked[identity] == 1 and (known := found[0]).draws != setting.draws:
            records = [record for _, record in read_records(folder, CHAINS, known.name)]
            if setting.draws > known.draws:
                restarts.update(reason for record in records if (reason := _why_restarted(known, record)))
                notes.add(f"The chains grow from {known.draws:,} to {setting.draws:,} draws.")
            elif setting.draws not in known.earlier_draws:
                raise conflict(
                    folder, f"mcmc.draws={known.draws}, but this command has mcmc.draws={setting.draws}"
                )
            elif any(known.draws_behind(record) > setting.draws for record in records):
                notes.add(_keep(setting, known.draws))
                continue
            known.earlier_draws = [*known.earlier_draws, known.draws]
            _set_draws(known, setting.draws)
    for setting in new:
        if setting.draws in grown and all(old.draws != setting.draws for old in stored):
            notes.add(_keep(setting, grown[setting.draws]))
    return [
        *sorted(notes),
        *(f"{count:,} chain(s) run again from the start: {why}." for why, count in restarts.items()),
    ]


def _why_restarted(setting: Setting, record: dict) -> str | None:
    if "sampler" not in record:
        return "they were stored in format 1, which has no final state"
    if setting.keep_every != 1:
        return "their draws and final states were not all kept"
    if record["sampler"] != samplers_fingerprint():
        return "another version of the sampler saved their states"
    return None


def _keep(setting: Setting, draws: int) -> str:
    _set_draws(setting, draws)
    return f"The study keeps the {draws:,} draws a chain that it has grown to."


def _set_draws(setting: Setting, draws: int) -> None:
    setting.config = setting.config | {"mcmc": setting.config["mcmc"] | {"draws": draws}}
    setting.budget = budget_of(setting.config["mcmc"])


def key_without_length(setting: Setting) -> str:
    return digest(setting.config | {"mcmc": setting.config["mcmc"] | {"draws": None}})
