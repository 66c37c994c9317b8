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
from sbart_dist.study.planning.sweep import Point, Sweep, flatten
from sbart_dist.targets.datasets import build_source
from sbart_dist.targets.defaults import Defaults
from sbart_dist.targets.digests import data_digest, digest
from sbart_dist.targets.fingerprints import code_of, targets_in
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
        first_digest = data_digest(first := source.load(0, seed))
        if last > 0 and data_digest(source.load(last, seed)) == first_digest:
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


def data_key(setting: Setting) -> str:
    return digest([setting.config["data"], setting.config["seed"]])


def budget_of(mcmc: dict[str, Any]) -> int | None:
    """Under `mcmc=auto`, the most iterations that a chain runs on any table."""
    lengths = Lengths.of(mcmc)
    return lengths.presets(1)[-1].with_draws(lengths.draws).schedule.iterations if lengths.is_auto else None


def fingerprints_of(config: Any) -> dict[str, str]:
    """Of the user's targets in a config, which this process then imports as they stand."""
    found = {target: code.fingerprint for target in targets_in(config) if (code := code_of(target))}
    use_code(found)
    return found


class _SettingBuilder:
    def __init__(self, defaults: Defaults) -> None:
        self.defaults = defaults
        self._is_sampler: dict[str, bool] = {}
        self._code: dict[tuple[str, ...], dict[str, str]] = {}

    def setting(self, point: Point, links: dict[str, str]) -> Setting:
        options = Options.checked(point.config)
        config: dict[str, Any] = {"data": options.data, "model": options.model, "seed": options.seed}
        for key, value in flatten(config | options.model_dump(include={"metrics", "estimands"})).items():
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise InputError(
                    f"{key}={value!r}: a setting must be a finite number, text or null"
                ) from None

        code = self._fingerprints(config)
        self.defaults = self.defaults.with_class_of(options.model)
        implied = self.defaults.implied(options.model)
        if (model := digest(options.model)) not in self._is_sampler:
            self._is_sampler[model] = isinstance(
                build_method(model_of(Setting("", config, {}, 0, 0, implied=implied))), Sampler
            )
        if is_sampler := self._is_sampler[model]:
            config["mcmc"] = options.mcmc.lengths()
        return Setting(
            name="",
            config=config,
            choices={group: name for group, name in point.choices.items() if group.split("/")[0] in config},
            replications=options.replications or _default_replications(options),
            chains=options.mcmc.chains if is_sampler else 0,
            budget=budget_of(config["mcmc"]) if is_sampler else None,
            implied=implied,
            links=links,
            code=code,
            metrics=self._metrics(options),
        )

    def _metrics(self, options: Options) -> dict[str, dict[str, Any]]:
        metrics: dict[str, dict[str, Any]] = {}
        for section, configs in (("metrics", options.metrics), ("estimands", options.estimands)):
            for name, config in ((name, config) for name, config in configs.items() if config is not None):
                if not (name.isidentifier() and name.isascii()):
                    raise InputError(f"{section}.{name}: a name must be of letters, digits and underscores")
                check_columns([name], taken=metrics)
                code = self._fingerprints(config)
                metrics[name] = {"config": config, "is_estimand": section == "estimands", "code": code}
                metrics[name]["version"] = digest([config, code])[:12]
        return metrics

    def _fingerprints(self, config: Any) -> dict[str, str]:
        if (targets := tuple(targets_in(config))) not in self._code:
            self._code[targets] = fingerprints_of(config)
        return self._code[targets]


def _default_replications(options: Options) -> int:
    if isinstance(folds := options.data.get("folds"), int):
        return folds
    if options.until.se:
        return min(_UNTIL_STARTS_AT, options.until.max_replications)
    return _DEFAULT_REPLICATIONS
