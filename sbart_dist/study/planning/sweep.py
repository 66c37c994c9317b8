"""From a command line to the resolved config of each point of its sweep."""

import copy
import difflib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, cast

import yaml
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from sbart_dist.errors import InputError
from sbart_dist.study.planning.composing import Composer, composing
from sbart_dist.study.planning.composing import packaged_configs as packaged_configs
from sbart_dist.study.planning.overrides import (
    MOST_SETTINGS,
    SETTING_SECTIONS,
    Axes,
    apply,
    as_lines,
    changes_a_setting,
    label_keys,
    leaves,
    read_axes,
)
from sbart_dist.study.planning.overrides import flatten as flatten
from sbart_dist.targets.defaults import Defaults


class Point(NamedTuple):
    config: dict[str, Any]  # plain data, with every interpolation resolved
    choices: dict[str, str]  # the option chosen in each config group


@dataclass(frozen=True)
class Sweep:
    points: list[Point]
    swept: list[str]
    is_stock: bool  # no override changes a setting, so the experiment's name says what the study is
    links: list[dict[str, str]] = field(default_factory=list)  # each point's interpolations, as written


def expand(
    overrides: Sequence[str],
    config_dir: str | None = None,
    config_name: str = "config",
    defaults: Defaults | None = None,
) -> Sweep:
    """With a study's `defaults`, the command means what it did when that study began."""
    with composing(config_dir, config_name, defaults) as composer:
        given = read_axes(composer.parser, overrides)
        refuse_unsweepable(given)
        is_stock = not any(changes_a_setting(key) for key in given)
        if composer.is_packaged and _needs_default_experiment(given):
            given |= read_axes(composer.parser, ["experiment=default"])
        grids, swept = _grids(composer, given)
        check_size(sum(math.prod(map(len, grid.values())) for grid in grids))

        points, links, used = [], [], set()
        for chosen in (one for grid in grids for one in combinations(grid)):
            config, choices, _ = composer.compose(
                [one for key, one in chosen.items() if composer.is_group(key)]
            )
            used.update(apply_all(composer, config := copy.deepcopy(config), choices, chosen))
            points.append(resolved(config, choices))
            links.append(links_of(config))
    declared = {key: [one for grid in grids for one in grid.get(key, ())] for grid in grids for key in grid}
    # An experiment's own key may well be absent from the data or model that the user chose instead.
    optional = {key for key in declared.keys() - given.keys() if key.split(".")[0] in given}
    unused = declared.keys() - used - optional
    refuse_unknown({leaf for key in unused for one in declared[key] for leaf in leaves(one)}, points)
    labels = (
        label
        for key in swept
        if key in used
        for label in label_keys(key, declared[key], is_always_set=all(key in grid for grid in grids))
    )
    return Sweep(points, list(dict.fromkeys(labels)), is_stock, links)


def combinations(grid: Axes) -> list[dict[str, Override]]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def apply_all(
    composer: Composer, config: DictConfig, choices: dict[str, str], overrides: dict[str, Override]
) -> list[str]:
    """Returns the keys that were applied. A key that is newer than the study's defaults is added."""
    counts = {key for key, value in _as_written(config).items() if type(value) is int} | _packaged_counts()
    applied = [
        key
        for key, override in overrides.items()
        if composer.is_group(key)
        or apply(config, override)
        or (composer.is_newer_key(key, choices) and apply(config, override, force=True))
    ]
    for key, value in _as_written(config).items():
        if key in counts and isinstance(value, float) and value.is_integer():
            OmegaConf.update(config, key, int(value))  # 1e3 is read as a float
    return applied


def resolved(config: DictConfig, choices: dict[str, str]) -> Point:
    plain = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    plain.pop("cases", None)
    return Point(plain, choices)


def links_of(config: DictConfig) -> dict[str, str]:
    """The keys that follow others by interpolation, as written."""
    sections = (*SETTING_SECTIONS, "metrics", "estimands")
    return {
        key: value
        for key, value in _as_written(config).items()
        if key.split(".")[0] in sections and "${" in str(value) and "oc.env" not in str(value)
    }


def check_size(settings: int) -> None:
    if settings > MOST_SETTINGS:
        raise InputError(f"the sweep has more than {MOST_SETTINGS:,} settings, the most that a study holds")


def refuse_unsweepable(axes: Axes) -> None:
    for key, values in axes.items():
        if key.replace("/", ".").split(".")[0] == "hydra":
            raise InputError(f"{key}: Hydra only composes the config here; set output and cluster instead")
        for name in [key, *label_keys(key, values)] if len(values) > 1 else ():
            if not changes_a_setting(name):
                raise InputError(
                    f"{name} cannot be swept: a sweep varies the data, the model, the seed or the length of chains"
                )


def refuse_unknown(keys: set[str], points: list[Point]) -> None:
    known = {name for point in points for name in flatten(point.config)} | {"experiment"} if keys else set()
    for key in sorted(keys - known or keys):
        ending = [name for name in sorted(known) if name.endswith(f".{key}")]
        close = ending or difflib.get_close_matches(key, known, 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(f"{key} is not a key of the config.{hint} 'sbart-dist run --dry-run' lists the keys")


def _as_written(config: DictConfig) -> dict[str, Any]:
    return flatten(cast(dict[str, Any], OmegaConf.to_container(config)))


@cache
def _packaged_counts() -> set[str]:
    """The keys that may hold a count: in some packaged config they are whole numbers, or null."""
    root, keys = packaged_configs(), set()
    for file in root.glob("**/*.yaml"):
        if (group := file.parent.name) != "experiment":
            values = flatten(
                yaml.safe_load(file.read_text("utf-8")), "" if file.parent == root else f"{group}."
            )
            keys |= {key for key, value in values.items() if value is None or type(value) is int}
    return keys


def _needs_default_experiment(given: Axes) -> bool:
    sweeps = any(len(values) > 1 for values in given.values())
    return not sweeps and not any(
        key.split(".")[0] in ("data", "model", "experiment", "cases") for key in given
    )


def _grids(composer: Composer, given: Axes) -> tuple[list[Axes], list[str]]:
    """A grid for each of the experiment's cases, and the keys that vary. The user's overrides win."""
    config, _, sweeper = composer.compose(
        [values[0] for key, values in given.items() if composer.is_group(key)]
    )
    if "cases" in given:
        apply(config := copy.deepcopy(config), given["cases"][0])
    shared = read_axes(composer.parser, as_lines(sweeper))
    listed = cast(list, OmegaConf.to_container(config.get("cases") or OmegaConf.create([])))
    if not isinstance(listed, list) or not all(isinstance(case, dict) for case in listed):
        raise InputError("cases must be a list of mappings from keys to values")
    cases = [shared | read_axes(composer.parser, as_lines(case)) for case in listed] or [shared]
    swept = []
    for axes in [*cases, given]:
        refuse_unsweepable(axes)
        for key, values in axes.items():
            differs = len({case[key][0].input_line if key in case else None for case in cases}) > 1
            if len(values) > 1 or (differs and changes_a_setting(key)):
                swept.append(key)
    return [case | given for case in cases], list(dict.fromkeys(swept))
