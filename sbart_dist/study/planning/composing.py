"""Hydra's composition, from the user's configs, then a study's own defaults, and then the packaged ones."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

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
from sbart_dist.study.planning.arithmetic import arithmetic
from sbart_dist.study.planning.overrides import quoted
from sbart_dist.targets.defaults import Defaults

_ENTRY = "sbart_dist_entry"
_PRIMARY = "config.yaml"


def packaged_configs() -> Path:
    package = Path(__file__).parents[2]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


@contextmanager
def composing(config_dir: str | None, config_name: str, defaults: Defaults | None) -> Iterator["Composer"]:
    """Within it, Hydra's errors become an `InputError`."""
    if config_dir is not None and not Path(config_dir).is_dir():
        raise InputError(f"the config folder {config_dir} does not exist")
    user_folder = None if config_dir is None else Path(config_dir).resolve()
    try:
        with ExitStack() as stack:
            folders = [packaged_configs()]
            if defaults is not None and defaults.files != Defaults.packaged(folders[0]).files:
                folders.insert(0, Path(stack.enter_context(tempfile.TemporaryDirectory())))
                _write_defaults(defaults, folders[0])
            stack.enter_context(initialize_config_dir(str(user_folder or folders[0]), version_base="1.3"))
            stack.enter_context(arithmetic())
            yield Composer(user_folder, folders, config_name.removesuffix(".yaml"))
    except MissingConfigException as error:
        options = f". Choose from: {', '.join(error.options)}" if error.options else ""
        raise InputError(f"there is no config {error.missing_cfg_file}{options}") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(
            " ".join(str(error).split("reference_type")[0].split("object_type")[0].split())
        ) from None


class Composer:
    """Hydra takes a tenth of a second to compose, so it does so once for each choice of config groups."""

    def __init__(self, user_folder: Path | None, default_folders: list[Path], config_name: str) -> None:
        self.is_packaged = config_name == "config" and not (user_folder and (user_folder / _PRIMARY).exists())
        self.parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
        self._user_folders, self._default_folders = [user_folder] if user_folder else [], default_folders
        # Hydra looks for a primary config in one folder only, but for what it includes in all of them.
        ConfigStore.instance().store(_ENTRY, {"defaults": [config_name, "_self_"]})
        self._composed: dict[tuple[str, ...], tuple[DictConfig, dict[str, str], dict[str, Any]]] = {}

    def compose(self, groups: list[Override]) -> tuple[DictConfig, dict[str, str], dict[str, Any]]:
        """The config (cached, so copy it before a change), its group choices, and the sweep that it declares."""
        lines = tuple(str(override.input_line) for override in groups)
        if lines not in self._composed:
            # The defaults are searched last, so a user's own file replaces one of the same name.
            search_path = ",".join(quoted(f"file://{folder}") for folder in self._default_folders)
            config = compose(_ENTRY, [*lines, f"hydra.searchpath=[{search_path}]"], return_hydra_config=True)
            with open_dict(config):
                hydra = config.pop("hydra")
            choices = {
                key: name for key, name in hydra.runtime.choices.items() if name and "hydra" not in key
            }
            self._composed[lines] = (config, choices, dict(hydra.sweeper.params or {}))
        return self._composed[lines]

    def is_group(self, key: str) -> bool:
        return any(
            (folder / key.partition("@")[0]).is_dir() for folder in self._user_folders + self._default_folders
        )

    def is_newer_key(self, key: str, choices: Mapping[str, str]) -> bool:
        """Whether today's config of the chosen option has this key, where the study's own defaults do not."""
        group, _, inner = key.partition(".")
        folders = [*self._user_folders, packaged_configs()]
        return (
            len(self._default_folders) > 1
            and group in choices
            and _has_key(folders, group, choices[group], inner)
        )


def _has_key(folders: list[Path], group: str, option: str, key: str) -> bool:
    file = next((path for folder in folders if (path := folder / group / f"{option}.yaml").is_file()), None)
    if file is None:
        return False
    config = OmegaConf.load(file)
    assert isinstance(config, DictConfig)
    parents = [name for name in config.get("defaults", []) if isinstance(name, str) and name != option]
    is_here = OmegaConf.select(config, key, default=..., throw_on_resolution_failure=False) is not ...
    return is_here or any(_has_key(folders, group, parent, key) for parent in parents)


def _write_defaults(defaults: Defaults, folder: Path) -> None:
    """Only files that the package still has: the names come from a study's folder, which may be anyone's."""
    today = Defaults.packaged(packaged_configs()).files
    for name in defaults.files.keys() & today.keys():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(defaults.files[name], "utf-8")
    # Of the primary config, only what decides a setting is pinned.
    primary, then = yaml.safe_load(today[_PRIMARY]), yaml.safe_load(defaults.files[_PRIMARY])
    chosen = {next(iter(entry)): entry for entry in then["defaults"] if isinstance(entry, dict)}
    primary["defaults"] = [
        chosen.get(next(iter(entry)), entry) if isinstance(entry, dict) else entry
        for entry in primary["defaults"]
    ]
    (folder / _PRIMARY).write_text(yaml.safe_dump(primary | {"seed": then["seed"]}, sort_keys=False), "utf-8")
