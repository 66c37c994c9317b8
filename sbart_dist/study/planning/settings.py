"""From a sweep's points to settings, whose methods, data and metrics are all built once as a check."""

import json
from collections import defaultdict
from typing import Any

from sbart_dist.data.sources import Dataset, Source
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Sampler
from sbart_dist.model.lengths import Lengths
from sbart_dist.scoring.columns import check_columns
from sbart_dist.scoring.estimands import Estimand
from sbart_dist.scoring.own import build_metric
from sbart_dist.scoring.replication import censoring
from sbart_dist.store.manifest import Setting
from sbart_dist.study.planning.options import MOST_CHAINS, Options
from sbart_dist.study.planning.overrides import SETTING_SECTIONS
from sbart_dist.study.planning.sweep import Point, Sweep, flatten
from sbart_dist.targets.current_data import data_key
from sbart_dist.targets.datasets import build_source, load_data
from sbart_dist.targets.defaults import Defaults
from sbart_dist.targets.digests import data_digest, digest
from sbart_dist.targets.inputs import Inputs, Part, fingerprints_in, listed_files, without_files
from sbart_dist.targets.methods import build_method, model_of
from sbart_dist.targets.reloading import use_code

_DEFAULT_REPLICATIONS = 3
_UNTIL_STARTS_AT = 10  # replications; fewer give a poor standard error


def settings_of(sweep: Sweep, defaults: Defaults) -> tuple[list[Setting], Defaults]:
    """The distinct settings, and the defaults with those of their methods added."""
    builder = _SettingBuilder(defaults)
    settings: dict[str, Setting] = {}
    for point, links in zip(sweep.points, sweep.links, strict=True):
        setting = builder.setting(point, links)
        settings.setdefault(digest(setting.config), setting)
    total = sum(setting.replications * max(setting.chains, 1) for setting in settings.values())
    if total > MOST_CHAINS:
        raise InputError(f"the study has {total:,} chains; the most that one holds is {MOST_CHAINS:,}")
    return list(settings.values()), builder.defaults


def check_data(settings: list[Setting]) -> list[str]:
    """Load the first and last replication of each kind of data, and give each setting its digest."""
    notes, by_data = set(), defaultdict(list)
    for setting in settings:
        by_data[data_key(setting), setting.replications].append(setting)
    for members in by_data.values():
        config, seed, last = members[0].config["data"], members[0].config["seed"], members[0].replications - 1
        source = build_source(config)
        first_digest = data_digest(first := load_data(source, 0, seed))
        if last > 0 and data_digest(load_data(source, last, seed)) == first_digest:
            notes.add(f"{config['_target_']} gives the same data for every replication.")
        check_metrics(members[0].metrics, source, first)
        for setting in members:
            setting.data_digest = first_digest
            if first.censoring:
                method = build_method(model_of(setting))
                censoring(method.start if isinstance(method, Sampler) else method.fit, first)
    return sorted(notes)


def check_metrics(metrics: dict[str, dict[str, Any]], source: Source, data: Dataset) -> None:
    for name, about in metrics.items():
        if isinstance(metric := build_metric(name, about["config"], about["is_estimand"], source), Estimand):
            metric.rows(data)


def budget_of(mcmc: dict[str, Any]) -> int | None:
    """Under `mcmc=auto`, the most iterations that a chain runs on any table."""
    lengths = Lengths.of(mcmc)
    return lengths.presets(1)[-1].with_draws(lengths.draws).schedule.iterations if lengths.is_auto else None


def fingerprints_of(config: Any, inputs: Inputs | None = None) -> dict[str, str]:
    """Of the user's targets in a config, which this process then imports as they stand."""
    use_code(found := (inputs or Inputs()).code(config))
    return found


def version_of(part: Part) -> str:
    return digest([part["config"], fingerprints_in(part)])[:12]


def describe_metric(about: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """An entry of `Setting.metrics`, from its `config`, `is_estimand` and, if it has interpolations, `written`."""
    config = about["config"]
    about = about | {
        "code": fingerprints_of(config, inputs),
        "files": inputs.files(listed_files(config, "metrics.NAME")),
        "libraries": inputs.libraries(config),
    }
    return about | {"version": version_of(about)}


class _SettingBuilder:
    def __init__(self, defaults: Defaults) -> None:
        self.defaults = defaults
        self._is_sampler: dict[str, bool] = {}
        self._inputs = Inputs()

    def setting(self, point: Point, links: dict[str, str]) -> Setting:
        options = Options.checked(point.config)
        sections = {"data": options.data, "model": options.model}
        file_lists = {name: paths for name in sections if (paths := listed_files(sections[name], name))}
        config: dict[str, Any] = {name: without_files(sections[name]) for name in sections}
        config["seed"] = options.seed
        for key, value in flatten(config | options.model_dump(include={"metrics", "estimands"})).items():
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise InputError(
                    f"{key}={value!r}: a setting must be a finite number, text or null"
                ) from None

        code = fingerprints_of(config, self._inputs)
        self.defaults = self.defaults.with_class_of(config["model"])
        implied = self.defaults.implied(config["model"])
        if (model := digest(config["model"])) not in self._is_sampler:
            self._is_sampler[model] = isinstance(
                build_method(model_of(Setting("", config, {}, 0, 0, implied=implied))), Sampler
            )
        if is_sampler := self._is_sampler[model]:
            config["mcmc"] = options.mcmc.lengths()
        setting = Setting(
            name="",
            config=config,
            choices={group: name for group, name in point.choices.items() if group.split("/")[0] in config},
            replications=options.replications or _default_replications(options),
            chains=options.mcmc.chains if is_sampler else 0,
            budget=budget_of(config["mcmc"]) if is_sampler else None,
            implied=implied,
            links={key: link for key, link in links.items() if key.split(".")[0] in SETTING_SECTIONS},
            code=code,
            metrics=self._metrics(options, links),
            file_lists=file_lists,
            files=self._inputs.files(path for paths in file_lists.values() for path in paths),
            libraries=self._inputs.libraries(config),
        )
        setting.version = version_of(vars(setting))
        return setting

    def _metrics(self, options: Options, links: dict[str, str]) -> dict[str, dict[str, Any]]:
        metrics: dict[str, dict[str, Any]] = {}
        for section, configs in (("metrics", options.metrics), ("estimands", options.estimands)):
            for name, config in ((name, config) for name, config in configs.items() if config is not None):
                if not (name.isidentifier() and name.isascii()):
                    raise InputError(f"{section}.{name}: a name must be of letters, digits and underscores")
                check_columns([name], taken=metrics)
                written = _as_written(config, f"{section}.{name}", links)
                about = {"config": config, "is_estimand": section == "estimands"}
                about["written"] = None if written == config else written
                metrics[name] = describe_metric(about, self._inputs)
        return metrics


def _as_written(value: Any, key: str, links: dict[str, str]) -> Any:
    """A resolved value with its interpolations put back."""
    if isinstance(value, dict):
        return {name: _as_written(item, f"{key}.{name}", links) for name, item in value.items()}
    return links.get(key, value)


def _default_replications(options: Options) -> int:
    if isinstance(folds := options.data.get("folds"), int):
        return folds
    if options.until.se:
        return min(_UNTIL_STARTS_AT, options.until.max_replications)
    return _DEFAULT_REPLICATIONS
