"""From a command line to the resolved config of each point of its sweep."""

import copy
import difflib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from sbart_dist.errors import InputError
from sbart_dist.study.planning.overrides import MOST_SETTINGS, Axes, apply, as_lines, quoted, read_axes

_ENTRY = "sbart_dist_entry"
_SETTING_SECTIONS = ("data", "model", "mcmc", "seed")


class Point(NamedTuple):
    config: dict[str, Any]  # plain data, with every interpolation resolved
    choices: dict[str, str]  # the option chosen in each config group


@dataclass(frozen=True)
class Sweep:
    points: list[Point]
    swept: list[str]
    is_stock: bool  # no override changes a setting, so the experiment's name says what the study is


def packaged_configs() -> Path:
    package = Path(__file__).parents[2]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def expand(overrides: Sequence[str], config_dir: str | None = None, config_name: str = "config") -> Sweep:
    folders = [packaged_configs()]
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise InputError(f"the config folder {config_dir} does not exist")
        folders.insert(0, Path(config_dir).resolve())
    try:
        with initialize_config_dir(str(folders[0]), version_base="1.3"):
            return _Composer(folders, config_name.removesuffix(".yaml")).expand(overrides)
    except MissingConfigException as error:
        options = f". Choose from: {', '.join(error.options)}" if error.options else ""
        raise InputError(f"there is no config {error.missing_cfg_file}{options}") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(
            " ".join(str(error).split("reference_type")[0].split("object_type")[0].split())
        ) from None


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        flat.update(flatten(value, f"{name}.") if isinstance(value, dict) and value else {name: value})
    return flat


class _Composer:
    """Hydra takes a tenth of a second to compose, so it does so once for each choice of config groups."""

    def __init__(self, folders: list[Path], config_name: str) -> None:
        self._folders = folders
        self._config_name = config_name
        # Hydra looks for a primary config in one folder only, but for what it includes in all of them.
        ConfigStore.instance().store(_ENTRY, {"defaults": [config_name, "_self_"]})
        self._parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
        self._composed: dict[tuple[str, ...], tuple[DictConfig, dict[str, str], dict[str, Any]]] = {}

    def expand(self, overrides: Sequence[str]) -> Sweep:
        given = read_axes(self._parser, overrides)
        _refuse_unsweepable(given)
        is_stock = not any(_changes_a_setting(key) for key in given)
        if self._wants_default_experiment(given):
            given |= read_axes(self._parser, ["experiment=default"])
        grids, swept = self._grids(given)
        if sum(math.prod(map(len, grid.values())) for grid in grids) > MOST_SETTINGS:
            raise InputError(
                f"the sweep has more than {MOST_SETTINGS:,} settings, the most that a study holds"
            )

        points, used = [], set()
        for grid in grids:
            for values in itertools.product(*grid.values()):
                point, applied = self._point(dict(zip(grid, values, strict=True)))
                points.append(point)
                used.update(applied)
        declared = {key for grid in grids for key in grid}
        # An experiment's own key may well be absent from the data or model that the user chose instead.
        excused = {key for key in declared - given.keys() if key.split(".")[0] in given}
        for key in declared - used - excused:
            raise InputError(_unknown_key(key, points))
        return Sweep(points, [key for key in swept if key in used], is_stock)

    def _wants_default_experiment(self, given: Axes) -> bool:
        if any(len(values) > 1 for values in given.values()):
            return False
        if any(key.split(".")[0] in ("data", "model", "experiment", "cases") for key in given):
            return False
        is_ours = not any((folder / f"{self._config_name}.yaml").exists() for folder in self._folders[:-1])
        return is_ours and self._config_name == "config"

    def _grids(self, given: Axes) -> tuple[list[Axes], list[str]]:
        """A grid for each of the experiment's cases, and the keys that vary. The user's overrides win."""
        groups = [values[0] for key, values in given.items() if self._is_group(key)]
        config, _, sweeper = self._compose(groups)
        shared = read_axes(self._parser, as_lines(sweeper))
        listed = cast(list, OmegaConf.to_container(config.get("cases") or OmegaConf.create([])))
        if not isinstance(listed, list) or not all(isinstance(case, dict) for case in listed):
            raise InputError("cases must be a list of mappings from keys to values")
        cases = [shared | read_axes(self._parser, as_lines(case)) for case in listed] or [shared]
        swept = []
        for axes in [*cases, given]:
            _refuse_unsweepable(axes)
            for key, values in axes.items():
                differs = len({case[key][0].input_line if key in case else None for case in cases}) > 1
                if len(values) > 1 or (differs and _changes_a_setting(key)):
                    swept.append(key)
        return [case | given for case in cases], list(dict.fromkeys(swept))

    def _point(self, overrides: dict[str, Override]) -> tuple[Point, list[str]]:
        groups = {key: override for key, override in overrides.items() if self._is_group(key)}
        composed, choices, _ = self._compose(list(groups.values()))
        config = copy.deepcopy(composed)
        applied = [key for key, override in overrides.items() if key in groups or apply(config, override)]
        resolved = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        resolved.pop("cases", None)
        return Point(resolved, choices), applied

    def _compose(self, groups: list[Override]) -> tuple[DictConfig, dict[str, str], dict[str, Any]]:
        """The config, the choices behind it, and the sweep that it declares."""
        lines = tuple(str(override.input_line) for override in groups)
        if lines not in self._composed:
            # Ours are searched last, so a user's own file replaces one of the same name.
            search_path = f"hydra.searchpath=[{quoted(f'file://{self._folders[-1]}')}]"
            config = compose(_ENTRY, [*lines, search_path], return_hydra_config=True)
            with open_dict(config):
                hydra = config.pop("hydra")
            choices = {
                key: name for key, name in hydra.runtime.choices.items() if name and "hydra" not in key
            }
            self._composed[lines] = (config, choices, dict(hydra.sweeper.params or {}))
        return self._composed[lines]

    def _is_group(self, key: str) -> bool:
        return any((folder / key.partition("@")[0]).is_dir() for folder in self._folders)


def _changes_a_setting(key: str) -> bool:
    return key.replace("/", ".").split(".")[0] in _SETTING_SECTIONS and key != "mcmc.chains"


def _refuse_unsweepable(axes: Axes) -> None:
    for key, values in axes.items():
        if key.replace("/", ".").split(".")[0] == "hydra":
            raise InputError(f"{key}: Hydra only composes the config here; set output and cluster instead")
        if len(values) > 1 and not _changes_a_setting(key):
            raise InputError(
                f"{key} cannot be swept: a sweep varies the data, the model, the seed or the length of chains"
            )


def _unknown_key(key: str, points: list[Point]) -> str:
    known = {name for point in points for name in flatten(point.config)} | {"experiment"}
    close = [name for name in sorted(known) if name.endswith(f".{key}")] or difflib.get_close_matches(
        key, known, 1
    )
    hint = f" Did you mean {close[0]}?" if close else ""
    return f"{key} is not a key of the config.{hint} 'sbart-dist run --dry-run' lists the keys"
