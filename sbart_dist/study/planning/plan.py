"""What a command asks for, checked as far as it can be before any work starts."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Setting
from sbart_dist.study.planning.composing import packaged_configs
from sbart_dist.study.planning.options import Options
from sbart_dist.study.planning.overrides import changes_a_setting, repeated_keys
from sbart_dist.study.planning.settings import check_data, settings_of
from sbart_dist.study.planning.sweep import Sweep, expand, flatten
from sbart_dist.targets.defaults import Defaults
from sbart_dist.targets.digests import digest
from sbart_dist.targets.importing import allow_imports_from

_OUTPUTS = "outputs"


@dataclass(frozen=True)
class StudyPlan:
    settings: list[Setting]  # not yet named
    swept: list[str]
    options: Options  # those of the first setting; the cluster and the tracking are the same for all
    output: str
    experiment: str | None
    import_folders: list[str]
    notes: list[str]
    defaults: Defaults | None = None  # the study's own, which are today's if it is new
    config_dir: str | None = None
    is_whole: bool = False  # it is of all that the study holds, so a metric that it lacks was removed
    on_change: Literal["refuse", "redo", "accept"] = "refuse"  # of the user's code
    command: list[str] = field(default_factory=list)


def make_plan(
    overrides: Sequence[str], config_dir: str | None = None, config_name: str = "config"
) -> StudyPlan:
    config_dir = os.path.abspath(config_dir) if config_dir else None
    import_folders = [os.getcwd(), *([config_dir] if config_dir else [])]
    for folder in import_folders:
        allow_imports_from(folder)
    command = _Command(overrides, config_dir, config_name)
    options = Options.checked(command.today.points[0].config)
    check_cluster(options.cluster)
    output = options.output or command.default_output()
    pinned = stored_defaults(output)
    sweep = command.sweep(pinned)
    settings, defaults = settings_of(
        sweep, todays_defaults() if pinned is None else pinned.over(todays_defaults())
    )
    notes = [*repeated_keys(overrides), *_changed_defaults(sweep, command.today), *check_data(settings)]
    return StudyPlan(
        settings=settings,
        swept=sweep.swept,
        options=Options.checked(sweep.points[0].config),
        output=output,
        experiment=sweep.points[0].choices.get("experiment"),
        import_folders=import_folders,
        notes=notes,
        defaults=defaults,
        config_dir=config_dir,
    )


def todays_defaults() -> Defaults:
    return Defaults.packaged(packaged_configs())


def stored_defaults(output: str) -> Defaults | None:
    folder = open_folder(output)
    try:
        return Defaults.stored(folder)
    except Exception as error:  # each kind of remote store has errors of its own
        raise InputError(redact(f"cannot read output={output}: {error}")) from None


class _Command:
    """One command line, which means different settings under different defaults."""

    def __init__(self, overrides: Sequence[str], config_dir: str | None, config_name: str) -> None:
        self._arguments = (overrides, config_dir, config_name)
        self.today = expand(*self._arguments)
        self._sweeps = {digest(todays_defaults().files): self.today}
        name = self.today.points[0].choices.get("experiment") or config_name
        self._is_named = self.today.is_stock and name != "config"
        self._stem = "study" if name == "config" else re.sub(r"[^\w.-]", "_", name.removesuffix(".yaml"))

    def sweep(self, defaults: Defaults | None) -> Sweep:
        if defaults is None:
            return self.today
        if (key := digest(defaults.files)) not in self._sweeps:
            self._sweeps[key] = expand(*self._arguments, defaults)
        return self._sweeps[key]

    def default_output(self) -> str:
        """The same command finds its own folder again, under any release; one with other settings gets another."""
        if self._is_named:
            return f"{_OUTPUTS}/{self._stem}"
        studies = sorted(map(str, Path(_OUTPUTS).glob(f"{self._stem}-??????")))
        earlier = {digest(one.files): one for path in studies if (one := _readable_defaults(path))}
        for defaults in earlier.values():
            with suppress(InputError):  # the command need not make sense under another study's defaults
                if (output := self._hashed_output(defaults)) in studies:
                    return output
        return self._hashed_output(todays_defaults())

    def _hashed_output(self, defaults: Defaults) -> str:
        settings, _ = settings_of(self.sweep(defaults), defaults)
        return f"{_OUTPUTS}/{self._stem}-{digest(sorted(digest(one.config) for one in settings))[:6]}"


def _readable_defaults(path: str) -> Defaults | None:
    with suppress(InputError):
        return stored_defaults(path)
    return None


def _changed_defaults(pinned: Sweep, today: Sweep) -> list[str]:
    changes = set()
    for old, new in zip(pinned.points, today.points, strict=False) if pinned is not today else ():
        then, now = flatten(old.config), flatten(new.config)
        changes |= {
            f"{key}={json.dumps(then[key])} (today {json.dumps(now[key])})".replace('"', "")
            for key in then.keys() & now.keys()
            if changes_a_setting(key) and then[key] != now[key] and key not in pinned.swept
        }
    listed = ", ".join(sorted(changes)[:8])
    return [
        f"The study keeps the defaults that it began with: {listed}. Another output gets today's."
    ] * bool(changes)
