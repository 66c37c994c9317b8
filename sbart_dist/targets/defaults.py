"""The package's defaults at one time. A study keeps those that it began with, whatever later releases choose."""

import inspect
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from hydra.utils import get_object

from sbart_dist.model.sbart import SBART
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import MANIFEST

DEFAULTS = "defaults.json"

_PINNED_GROUPS = ("data", "model", "mcmc", "experiment")

# When a method gains an argument whose default changes what it does, its old behaviour goes here.
# A setting that began before then, and so knows nothing of the argument, gets this value.
BEFORE_THEY_WERE_ARGUMENTS: dict[str, dict[str, Any]] = {
    "sbart_dist.model.sbart.SBART": {"pilot_iterations": None, "outcome_rules": 1, "base_rules": 1},
    "sbart_dist.baselines.peers.Stochtree": {"y_transform": "standardize", "grow_from_root": 0},
    "sbart_dist.baselines.peers.NGBoost": {"y_transform": "standardize", "refit": False},
    "sbart_dist.baselines.peers.QuantileForest": {"y_transform": "standardize", "adaptive": False},
}


@dataclass(frozen=True)
class Defaults:
    files: dict[str, str]  # the text of each packaged config, such as "model/paper.yaml"
    classes: dict[str, dict[str, Any]]  # the default arguments of this package's methods, by `_target_`

    @classmethod
    def packaged(cls, configs: Path) -> Self:
        files = [
            configs / "config.yaml",
            *(file for name in _PINNED_GROUPS for file in configs.glob(f"{name}/*.yaml")),
        ]
        return cls(
            {file.relative_to(configs).as_posix(): file.read_text("utf-8") for file in sorted(files)}, {}
        )

    @classmethod
    def stored(cls, folder: Folder) -> "Defaults | None":
        """None if the folder holds no study. Format 1 does not record them, and had only one release."""
        if MANIFEST not in folder.names():
            return None
        if record := folder.read_json(DEFAULTS):
            return cls(**record)
        return released_defaults() if (folder.read_json(MANIFEST) or {}).get("format_version") == 1 else None

    def write(self, folder: Folder) -> None:
        folder.write_json(DEFAULTS, vars(self), durable=True)

    def over(self, later: "Defaults") -> "Defaults":
        """These, and of the later ones only what is new."""
        return Defaults(later.files | self.files, later.classes | self.classes)

    def with_class_of(self, model: Mapping[str, Any]) -> "Defaults":
        """Pins the default arguments of a model's class, those that it has gained since included."""
        if not (target := str(model.get("_target_"))).startswith("sbart_dist."):
            return self
        arguments = _default_arguments(target)
        if target in self.classes:
            arguments = merged(
                merged(arguments, BEFORE_THEY_WERE_ARGUMENTS.get(target, {})), self.classes[target]
            )
        return Defaults(self.files, self.classes | {target: arguments})

    def implied(self, model: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults of the arguments that a model's config leaves out."""
        return _left_out(self.classes.get(str(model.get("_target_")), {}), model)


@cache
def released_defaults() -> Defaults:
    return Defaults(**json.loads(Path(__file__).with_name("format_1_defaults.json").read_bytes()))


def merged(defaults: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
    nested = {
        key: merged(defaults[key], value or {})
        for key, value in config.items()
        if isinstance(defaults.get(key), dict) and isinstance(value, dict | None)
    }
    return {**defaults, **config, **nested}


def _left_out(defaults: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
    left = {key: value for key, value in defaults.items() if key not in config}
    for key in defaults.keys() & config.keys():
        is_nested = isinstance(defaults[key], dict) and isinstance(config[key], dict | None)
        if is_nested and (inner := _left_out(defaults[key], config[key] or {})):
            left[key] = inner
    return left


@cache
def _default_arguments(target: str) -> dict[str, Any]:
    try:
        found = get_object(target)
    except (ImportError, ValueError):  # building it says what is wrong
        return {}
    if found is SBART:
        return SBART().settings.model_dump(mode="json")
    parameters = inspect.signature(found).parameters.values() if callable(found) else []
    return {one.name: one.default for one in parameters if isinstance(one.default, int | float | str | None)}
