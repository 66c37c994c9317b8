"""The record of what a study's folder holds. Only the driver writes it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.schema import check_version, version_attributes
from sbart_dist.store.zarr_arrays.layout import Layout

MANIFEST = "study.json"
HISTORY = "history.json"
LENGTH = "mcmc.draws"


@dataclass
class Setting:
    """One point of a sweep."""

    name: str  # of its group in the store; fixed when the setting is first run
    config: dict[str, Any]  # data, model, mcmc and seed: all that its draws depend on
    choices: dict[str, str]  # the option chosen in each config group, such as {"model": "paper"}
    replications: int
    chains: int  # 0 for an estimator, which has none
    data_digest: str = ""  # of the first replication's data, to notice a changed file
    layout: Layout = field(default_factory=Layout)
    # Format 1 lacks the fields below, and these defaults describe its settings.
    block: list[int] | None = None  # the replications and chains that share a shard; None for one chain
    edition: int = 1  # of the built-in metrics' definitions
    keep_every: int = 1  # of the draws, once they are scored; 0 keeps none
    earlier_draws: list[int] = field(default_factory=list)  # mcmc.draws before each lengthening
    budget: int | None = None  # under mcmc=auto, the most iterations of a chain
    implied: dict[str, Any] | None = None  # the model's defaults when it began, for keys that config lacks
    links: dict[str, str] = field(default_factory=dict)  # the keys that were interpolations, as written
    code: dict[str, str] = field(default_factory=dict)  # the fingerprint of each of the user's targets
    metrics: dict[str, dict[str, Any]] = field(
        default_factory=dict
    )  # the user's, by name: see `describe_metric`
    # Format 2 lacks these too.
    version: str = ""  # of its config and code, as its results name it
    file_lists: dict[str, list[str]] = field(default_factory=dict)  # the `_files_` of its data and its model
    files: dict[str, str] = field(default_factory=dict)  # the digest of each
    libraries: dict[str, str] = field(
        default_factory=dict
    )  # the version of each that the user's code imports

    @property
    def draws(self) -> int:
        """Of each chain, before any thinning of the store."""
        return self.config["mcmc"]["draws"] if self.chains else 0

    @property
    def kept_draws(self) -> range:
        return range(0, self.draws, self.keep_every) if self.keep_every else range(0)

    @property
    def iterations(self) -> int:
        """The most that a chain runs."""
        mcmc = self.config["mcmc"]
        return self.budget or mcmc["warmup"] + mcmc["draws"] * mcmc["thin"]

    def draws_behind(self, record: Mapping[str, Any]) -> int:
        """The length of the chains that a record describes. In format 1 it is the setting's first."""
        return record.get("draws", [*self.earlier_draws, self.draws][0])

    def value(self, key: str, default: Any = None) -> Any:
        """What a key such as "data.p" or "model" is set to, if this setting has such a key."""
        if key in self.choices:
            return self.choices[key]
        node: Any = self.config
        for part in key.split("."):
            if not isinstance(node, dict) or part not in node:
                return default
            node = node[part]
        return node

    def spelt(self, keys: list[str]) -> dict[str, str]:
        """The values of those of the keys that it has, as text."""
        values = {key: self.value(key, default=...) for key in keys}
        return {
            key: "null" if value is None else str(value) for key, value in values.items() if value is not ...
        }

    def label(self, keys: list[str]) -> str:
        return " ".join(f"{key}={text}" for key, text in self.spelt(keys).items())


def definition_of(metric: dict[str, Any]) -> str:
    """The same for entries of `Setting.metrics` that ask the same question. The truth may differ by setting."""
    config = dict(metric.get("written") or metric["config"])
    if metric["is_estimand"]:
        config.pop("truth", None)
    return json.dumps([metric["is_estimand"], config], sort_keys=True)


class Unit(NamedTuple):
    """A piece of work: one chain or, with no chain, what turns a replication into its scores."""

    setting: str
    replication: int
    chain: int | None = None

    @property
    def place(self) -> str:
        """Its name in the folder."""
        return f"{self.setting}/{self.replication}" + ("" if self.chain is None else f".{self.chain}")

    @classmethod
    def at(cls, setting: str, file_name: str) -> Self:
        return cls(setting, *map(int, file_name.removesuffix(".json").split(".")))

    def __str__(self) -> str:
        chain = "" if self.chain is None else f", chain {self.chain}"
        return f"{self.setting}, replication {self.replication}{chain}"


@dataclass
class Manifest:
    id: str
    name: str
    swept: list[str]
    settings: list[Setting]
    working_folder: str  # where the driver last ran: relative paths in the configs start there
    tracking: dict[str, Any]
    experiment: str | None = None  # the option chosen in the `experiment` group
    options: dict[str, Any] = field(default_factory=dict)  # of the last command: its cluster, mcmc and so on
    config_dir: str | None = None
    location: str | None = None  # of the folder when the driver last ran, to notice a move
    keep_every: int | None = None  # what a new setting keeps; None before format 3

    @classmethod
    def read(cls, folder: Folder) -> Self:
        try:
            record = folder.read_json(MANIFEST)
        except Exception as error:  # each kind of remote store has errors of its own
            raise InputError(redact(f"cannot read {folder.location}: {error}")) from None
        if not isinstance(record, dict):
            raise InputError(f"{folder.location} is not the output of a study: it has no readable {MANIFEST}")
        check_version(record, folder.location)
        fields = {key: value for key, value in record.items() if key not in version_attributes()}
        fields["settings"] = [
            Setting(**setting | {"layout": Layout.from_json(setting["layout"])})
            for setting in record["settings"]
        ]
        return cls(**fields)

    def for_display(self) -> Self:
        """With `mcmc.draws` among the swept keys, if only some settings were lengthened."""
        sampled = [setting for setting in self.settings if setting.chains]
        is_uneven = len({setting.draws for setting in sampled}) > 1 and LENGTH not in self.swept
        if is_uneven and any(setting.earlier_draws for setting in sampled):
            return replace(self, swept=[*self.swept, LENGTH])
        return self

    def label(self, setting: Setting) -> str:
        return setting.label(self.swept) or setting.name

    def current_folders(self, folder: Folder) -> tuple[str, str | None]:
        """The working folder and the config folder, wherever they went if the project has been moved."""
        then = now = self.working_folder
        if not os.path.isdir(then):
            now = os.getcwd()
            if self.location and folder.is_local and self.location.startswith(f"{then}/"):
                inside = self.location.removeprefix(then)
                now = folder.location.removesuffix(inside) if folder.location.endswith(inside) else now
        configs = self.config_dir
        if configs and f"{configs}/".startswith(f"{then}/"):
            configs = now + configs.removeprefix(then)
        return now, configs if configs and os.path.isdir(configs) else None

    def write(self, folder: Folder) -> None:
        settings = [vars(setting) | {"layout": setting.layout.to_json()} for setting in self.settings]
        folder.write_json(MANIFEST, version_attributes() | vars(self) | {"settings": settings}, durable=True)
