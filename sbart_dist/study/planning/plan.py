"""What a command asks for, checked as far as it can be before any work starts."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Sampler
from sbart_dist.store.manifest import Setting
from sbart_dist.study.clusters.clients import check_cluster
from sbart_dist.study.planning.options import MOST_CHAINS, Options
from sbart_dist.study.planning.sweep import Point, Sweep, expand, flatten
from sbart_dist.targets.datasets import build_source
from sbart_dist.targets.digests import data_digest, digest
from sbart_dist.targets.importing import allow_imports_from
from sbart_dist.targets.methods import build_method

_DEFAULT_REPLICATIONS = 3


@dataclass(frozen=True)
class StudyPlan:
    settings: list[Setting]  # not yet named
    swept: list[str]
    options: Options  # those of the first setting; the cluster and the tracking are the same for all
    output: str
    experiment: str | None
    import_folders: list[str]
    notes: list[str]


def make_plan(
    overrides: Sequence[str], config_dir: str | None = None, config_name: str = "config"
) -> StudyPlan:
    import_folders = [os.getcwd(), *([os.path.abspath(config_dir)] if config_dir else [])]
    for folder in import_folders:
        allow_imports_from(folder)
    sweep = expand(overrides, config_dir, config_name)
    options = Options.checked(sweep.points[0].config)
    check_cluster(options.cluster)

    is_sampler: dict[str, bool] = {}
    settings: dict[str, Setting] = {}
    for point in sweep.points:
        setting = _setting(point, is_sampler)
        settings.setdefault(digest(setting.config), setting)
    total = sum(setting.replications * max(setting.chains, 1) for setting in settings.values())
    if total > MOST_CHAINS:
        raise InputError(f"the study has {total:,} chains; the most that one holds is {MOST_CHAINS:,}")
    notes = _check_data(list(settings.values()))

    experiment = sweep.points[0].choices.get("experiment")
    output = options.output or _default_output(sweep, experiment or config_name, sorted(settings))
    return StudyPlan(list(settings.values()), sweep.swept, options, output, experiment, import_folders, notes)


def _setting(point: Point, is_sampler: dict[str, bool]) -> Setting:
    options = Options.checked(point.config)
    config: dict[str, Any] = {"data": options.data, "model": options.model, "seed": options.seed}
    for key, value in flatten(config).items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(f"{key}={value!r}: a setting must be a finite number, text or null") from None

    model = digest(options.model)
    if model not in is_sampler:
        is_sampler[model] = isinstance(build_method(options.model), Sampler)
    if is_sampler[model]:
        config["mcmc"] = options.mcmc.model_dump(exclude={"chains"})
    folds = options.data.get("folds")
    return Setting(
        name="",
        config=config,
        choices={group: name for group, name in point.choices.items() if group.split("/")[0] in config},
        replications=options.replications or (folds if isinstance(folds, int) else _DEFAULT_REPLICATIONS),
        chains=options.mcmc.chains if is_sampler[model] else 0,
    )


def _check_data(settings: list[Setting]) -> list[str]:
    """Load the first and last replication of each kind of data, and give each setting its digest."""
    digests: dict[str, str] = {}
    notes = set()
    for setting in settings:
        data, seed, last = setting.config["data"], setting.config["seed"], setting.replications - 1
        key = digest([data, seed, last])
        if key not in digests:
            source = build_source(data)
            digests[key] = data_digest(source.load(0, seed))
            if last > 0 and data_digest(source.load(last, seed)) == digests[key]:
                notes.add(f"{data['_target_']} gives the same data for every replication.")
        setting.data_digest = digests[key]
    return sorted(notes)


def _default_output(sweep: Sweep, name: str, setting_digests: list[str]) -> str:
    """The same command finds its own folder again; a command with other settings gets another."""
    stem = "study" if name == "config" else re.sub(r"[^\w.-]", "_", name.removesuffix(".yaml"))
    is_named = sweep.is_stock and name != "config"
    return f"outputs/{stem}" if is_named else f"outputs/{stem}-{digest(setting_digests)[:6]}"
