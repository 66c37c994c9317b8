"""Several stored studies as one, which sweeps over `study` and over whatever they differ in."""

import copy
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.results.status import Status
from sbart_dist.results.study import Study

STUDY = "study"


class SeveralStudies(Study):
    """A setting's name becomes STUDY/SETTING."""

    def __init__(self, studies: list[Study]) -> None:
        if not studies or len({study.path for study in studies}) < len(studies):
            raise InputError("name one study or several, each once")
        self._studies = dict(zip(_distinct_names(studies), studies, strict=True))
        self.folder, self.path, self.id, self.experiment = studies[0].folder, studies[0].path, "", None
        self.name = " and ".join(self._studies)
        keys = list(
            dict.fromkeys([*(key for study in studies for key in study.swept), *_differing_keys(studies)])
        )
        self.swept = [STUDY, *keys]
        self.settings = []
        for name, study in self._studies.items():
            for setting in map(copy.copy, study.settings):
                setting.name, setting.choices = f"{name}/{setting.name}", setting.choices | {STUDY: name}
                labelled = copy.copy(setting._setting)
                labelled.choices = setting.choices
                setting.label = labelled.label(self.swept)
                setting.values = {key: setting.value(key) for key in self.swept}
                self.settings.append(setting)

    @property
    def history(self) -> list[dict[str, Any]]:
        return [entry | {STUDY: name} for name, study in self._studies.items() for entry in study.history]

    def status(self) -> Status:
        parts = [study.status() for study in self._studies.values()]
        own = (progress for part in parts for progress in part.settings)
        settings = []
        for setting, progress in zip(self.settings, own, strict=True):
            failed = {unit._replace(setting=setting.name): why for unit, why in progress.failed.items()}
            settings.append(replace(progress, label=setting.label, failed=failed))
        return Status(settings, next((part.driver for part in parts if part.driver), None))


def _distinct_names(studies: list[Study]) -> list[str]:
    """As many of the last parts of their paths as tell them apart."""
    parts = [study.path.split("/") for study in studies]
    for count in range(1, max(map(len, parts))):
        if len(set(names := ["-".join(part[-count:]) for part in parts])) == len(names):
            return names
    return [f"{part[-1]}-{number}" for number, part in enumerate(parts, 1)]


def _differing_keys(studies: list[Study]) -> Iterator[str]:
    """Config groups in which they chose differently, and keys that differ under one choice."""
    seen: dict[tuple[str, str | None], dict[int, set[str]]] = defaultdict(lambda: defaultdict(set))
    for number, study in enumerate(studies):
        for setting in study.settings:
            for group, option in setting.choices.items():
                seen[group, None][number].add(option)
            for key, value in _leaves(setting.config):
                seen[key, setting.choices.get(key.split(".")[0])][number].add(json.dumps(value))
    for (key, _), by_study in seen.items():
        if len({frozenset(values) for values in by_study.values()}) > 1:
            yield key


def _leaves(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        yield from _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
