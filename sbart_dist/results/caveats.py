"""Sentences that say how a study's results differ from those of a fresh run, or from each other."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, suppress
from typing import TYPE_CHECKING

from sbart_dist.store.manifest import definition_of
from sbart_dist.targets.inputs import fingerprints_in

if TYPE_CHECKING:
    from sbart_dist.results.setting import SettingResults

_MOST_LISTED = 3


def caveats_of(settings: Sequence["SettingResults"]) -> list[str]:
    """All that the records and the user's code show. Each sentence names the settings that it concerns."""
    scored = [one for one in settings if one._stored.values]
    return [*_edited(scored), *_by_replication(scored), *_libraries(scored), *_between_settings(scored)]


def data_caveats(settings: Sequence["SettingResults"]) -> list[str]:
    """This reads the data again, if it is no simulation and its source may be called."""
    from sbart_dist.targets.current_data import CurrentData, data_key, source_name

    sources: dict[tuple[str, str], CurrentData | None] = {}
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for one in (one for one in settings if one._stored.values):
        setting, working_folder = one._setting, one._code.folders[0]
        with (
            suppress(Exception),
            chdir(working_folder),
        ):  # the user's source may fail here, as on another machine
            if (key := (data_key(setting), working_folder)) not in sources:
                sources[key] = None
                one._code.check("data")
                sources[key] = CurrentData(setting.config)
            if (
                (data := sources[key])
                and not data.is_simulated
                and (changed := data.check(one._folder, setting)[0])
            ):
                found[source_name(setting)][one.label] = len(changed)
    return [
        f"The data ({source}) has changed since it gave the results of {_replications(counts)}. "
        "'sbart-dist resume --redo-changed' redoes them."
        for source, counts in found.items()
    ]


def _edited(settings: Sequence["SettingResults"]) -> Iterator[str]:
    for name in dict.fromkeys(name for one in settings for name in one._code.edited):
        yield (
            f"The code of {name} has changed since it gave these results. "
            "'sbart-dist resume' takes --redo-changed or --accept-changed."
        )


def _by_replication(settings: Sequence["SettingResults"]) -> Iterator[str]:
    found: dict[tuple[str, str], dict[str, int]] = defaultdict(
        dict
    )  # by the words before and after the counts
    for one in settings:
        stored = one._stored
        for reason, count in Counter(stored.stale.values()).items():
            ending = (
                f"are stale: they come from {reason} than the study now asks for. Resuming it redoes them."
            )
            found["The scores of", ending][one.label] = count
        for name, replications in stored.before_edit.items():
            ending = f"date from before an edit of {name} that was accepted as harmless."
            found["The results of", ending][one.label] = len(replications)
        for name, replications in stored.thinned.items():
            ending = "was computed from thinned draws, as the rest had been pruned."
            found[f"The metric {name} of", ending][one.label] = len(replications)
    for (beginning, ending), counts in found.items():
        yield f"{beginning} {_replications(counts)} {ending}"


def _libraries(settings: Sequence["SettingResults"]) -> Iterator[str]:
    versions = defaultdict(list)
    for name, version in sorted({pair for one in settings for pair in one._stored.libraries}):
        versions[name].append(version)
    for name in (name for name in versions if len(versions[name]) > 1):
        yield f"The results were computed under different versions of {name}: {' and '.join(versions[name])}."


def _between_settings(settings: Sequence["SettingResults"]) -> Iterator[str]:
    """What one name stands for, where it is not the same in all settings."""
    meanings: dict[str, dict[object, str]] = defaultdict(dict)  # with a setting that has each
    for one in settings:
        setting = one._setting
        meanings["The definition of log_density for a rounded y"].setdefault(setting.edition, one.label)
        for name in sorted(one._stored.metrics):
            about = setting.metrics[name]
            meaning = definition_of(about), *sorted(fingerprints_in(about).items())
            meanings[f"The definition of {name}"].setdefault(meaning, one.label)
        for name, fingerprint in fingerprints_in(vars(setting)).items():
            meanings[f"The code of {name}"].setdefault(fingerprint, one.label)
        if setting.chains:
            meanings["The number of chains"].setdefault(setting.chains, f"{one.label} ({setting.chains})")
    for subject, labels in meanings.items():
        if len(labels) > 1:
            yield f"{subject} differs between settings, as between {' and '.join(list(labels.values())[:2])}."


def _replications(counts: dict[str, int]) -> str:
    return f"{sum(counts.values()):,} replication(s) of {_listed(counts)}"


def _listed(labels: Iterable[str]) -> str:
    labels = list(labels)
    more = f" and {len(labels) - _MOST_LISTED:,} more" if len(labels) > _MOST_LISTED else ""
    return "; ".join(labels[:_MOST_LISTED]) + more
