"""A plan from a study's folder alone, with overrides applied to the settings that it holds."""

import copy
import os
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, cast

from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import LENGTH, Manifest, Setting
from sbart_dist.study.planning import sweep as sweeps
from sbart_dist.study.planning.composing import Composer, composing
from sbart_dist.study.planning.growth.lengths import key_without_length
from sbart_dist.study.planning.options import Mcmc, Options
from sbart_dist.study.planning.overrides import (
    SETTING_SECTIONS,
    Axes,
    as_lines,
    changes_a_setting,
    label_keys,
    leaves,
    read_axes,
    repeated_keys,
)
from sbart_dist.study.planning.plan import StudyPlan, stored_defaults, todays_defaults
from sbart_dist.study.planning.settings import check_data, settings_of
from sbart_dist.study.planning.sweep import Point, Sweep, flatten
from sbart_dist.targets.digests import digest
from sbart_dist.targets.importing import allow_imports_from
from sbart_dist.targets.inputs import FILES

_OWN_SECTIONS = ("metrics", "estimands")


def resume_plan(
    folder: Folder,
    manifest: Manifest,
    overrides: Sequence[str],
    config_dir: str | None,
    called_from: str,
    tracking: dict[str, Any],
) -> StudyPlan:
    """Call it in the study's working folder, where its relative paths start."""
    import_folders = list(dict.fromkeys([os.getcwd(), *([config_dir] if config_dir else []), called_from]))
    for path in import_folders:
        allow_imports_from(path)
    if not manifest.settings:
        raise InputError(f"{folder.location} holds no setting; 'sbart-dist run' adds some")
    pinned = (stored_defaults(folder.location) or todays_defaults()).over(todays_defaults())
    with composing(config_dir, "config", pinned) as composer:
        sweep = _Resumption(composer, manifest, tracking).sweep(read_axes(composer.parser, overrides))
    options = Options.checked(sweep.points[0].config)
    check_cluster(options.cluster)
    settings, defaults = settings_of(sweep, pinned)
    if LENGTH not in sweep.swept:
        settings = _at_one_length(settings, manifest)
    notes = [*repeated_keys(overrides), *check_data(settings)]
    return StudyPlan(
        settings=settings,
        swept=sweep.swept,
        options=options,
        output=folder.location,
        experiment=manifest.experiment,
        import_folders=import_folders,
        notes=notes,
        defaults=defaults,
        config_dir=config_dir,
        is_whole=True,
    )


def _at_one_length(settings: list[Setting], manifest: Manifest) -> list[Setting]:
    """Stored settings of two lengths would each give a new setting its own. It gets the greater."""
    stored = {digest(setting.config) for setting in manifest.settings}
    groups = defaultdict(list)
    for setting in settings:
        groups[key_without_length(setting) if setting.chains else digest(setting.config)].append(setting)
    return [
        setting
        for group in groups.values()
        for setting in [one for one in group if digest(one.config) in stored]
        or [max(group, key=attrgetter("draws"))]
    ]


class _Resumption:
    def __init__(self, composer: Composer, manifest: Manifest, tracking: dict[str, Any]) -> None:
        self._composer, self._manifest = composer, manifest
        packaged = cast(dict[str, Any], OmegaConf.to_container(composer.compose([])[0]))
        self._options = packaged | manifest.options | {"tracking": tracking, "keep": None}

    def sweep(self, given: Axes) -> Sweep:
        """The stored settings, and beside them those that the overrides make of each."""
        manifest = self._manifest
        sweeps.refuse_unsweepable(given)
        for key in given.keys() & {"output", "experiment", "cases"}:
            raise InputError(f"resume cannot change {key}; use 'sbart-dist run'")
        added = (label for key in given if len(given[key]) > 1 for label in label_keys(key, given[key]))
        swept = list(dict.fromkeys([*manifest.swept, *added]))
        varied = {
            key: given[key]
            for key in given
            if changes_a_setting(key) and (key != LENGTH or key in swept) and not key.endswith(f".{FILES}")
        }
        shared = {key: values[0] for key, values in given.items() if key not in varied}
        grid = sweeps.combinations(varied) if varied else []
        sweeps.check_size(len(grid))

        points, links, used = [], [], set()
        held = {key for setting in manifest.settings for key in setting.spelt(swept)}
        for chosen in [{}, *grid]:
            named = {leaf for override in chosen.values() for leaf in leaves(override)}
            for setting in manifest.settings:
                config, choices = self._config(setting, shared | chosen, follow_links=bool(chosen))
                used.update(sweeps.apply_all(self._composer, config, choices, shared | chosen))
                point = sweeps.resolved(config, choices)
                _refuse_unswept(setting, point, named - set(swept))
                # A setting that lacks a swept key is no template for one that has it.
                needed = (held & flatten(point.config).keys()) - named
                if not chosen or needed <= setting.spelt(swept).keys():
                    points.append(point)
                    links.append(({} if chosen else setting.links) | sweeps.links_of(config))
        sweeps.refuse_unknown({leaf for key in given.keys() - used for leaf in leaves(given[key][0])}, points)
        return Sweep(points, swept, False, links)

    def _config(
        self, setting: Setting, overrides: dict[str, Override], follow_links: bool
    ) -> tuple[DictConfig, dict[str, str]]:
        stored = self._options | setting.config | {"replications": setting.replications}
        for section, paths in setting.file_lists.items():
            stored[section] = setting.config[section] | {FILES: paths}
        if setting.chains:
            unset = (
                dict.fromkeys(Mcmc.model_fields) if setting.budget else {}
            )  # a stored config leaves nulls out
            stored["mcmc"] = unset | setting.config["mcmc"] | {"chains": setting.chains}
        config = OmegaConf.create(_literal(stored) | _kept_metrics(setting, overrides))
        choices = dict(setting.choices)
        for key, link in setting.links.items() if follow_links else ():
            OmegaConf.update(config, key, link)
        if groups := {key: override for key, override in overrides.items() if self._composer.is_group(key)}:
            composed, chosen, _ = self._composer.compose(list(groups.values()))
            for group in groups:
                if group not in SETTING_SECTIONS or chosen[group] != choices.get(group):
                    self._change_option(config, group, copy.deepcopy(composed[group]), setting)
                    choices[group] = chosen[group]
        OmegaConf.set_struct(config, True)
        return config, choices

    def _change_option(self, config: DictConfig, group: str, option: DictConfig, setting: Setting) -> None:
        """What the study set in the old option of a group, such as data.n, also holds in the new one."""
        if group in setting.choices:
            (choice,) = read_axes(self._composer.parser, as_lines({group: setting.choices[group]}))[group]
            plain = flatten(cast(dict, OmegaConf.to_container(self._composer.compose([choice])[0][group])))
            has = flatten(cast(dict, OmegaConf.to_container(option)))
            for key, value in flatten(cast(dict, OmegaConf.to_container(config[group]))).items():
                if key in has and (plain.get(key, ...) != value or f"{group}.{key}" in self._manifest.swept):
                    OmegaConf.update(option, key, value)
        with open_dict(config):
            config[group] = {**config[group], **option} if group in _OWN_SECTIONS else option


def _kept_metrics(setting: Setting, overrides: dict[str, Override]) -> dict[str, dict[str, Any]]:
    """Without those that an override defines anew, as Hydra would merge the new definition into the old one."""
    defined: set[str] = set()
    for key, override in overrides.items():
        section, _, name = key.partition(".")
        if (
            section in _OWN_SECTIONS
            and not override.is_delete()
            and isinstance(value := override.value(), dict)
        ):
            defined.update([name] if name else value)
    kept: dict[str, dict[str, Any]] = {section: {} for section in _OWN_SECTIONS}
    for name, about in setting.metrics.items():
        if name not in defined:
            config = about.get("written") or _literal(about["config"])
            kept["estimands" if about["is_estimand"] else "metrics"][name] = config
    return kept


def _refuse_unswept(setting: Setting, point: Point, keys: set[str]) -> None:
    changed = Setting("", point.config, point.choices, 0, 0)
    for key in sorted(key for key in keys if key.split(".")[0] in setting.config):
        if (old := setting.value(key)) != (new := changed.value(key)):
            old, new = ("null" if value is None else value for value in (old, new))
            raise InputError(
                f"the study has {key}={old}, but this command has {key}={new}. To add it beside the old "
                f"value, sweep over both: {key}={old},{new}"
            )


def _literal(value: Any) -> Any:
    """A stored value is resolved already, so what looks like an interpolation in it is text."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return value.replace("${", r"\${") if isinstance(value, str) else value
