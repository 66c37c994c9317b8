"""The record of what a study's folder holds. Only the driver writes it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.layout import Layout
from sbart_dist.store.schema import check_version, version_attributes

MANIFEST = "study.json"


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

    def write(self, folder: Folder) -> None:
        settings = [vars(setting) | {"layout": setting.layout.to_json()} for setting in self.settings]
        folder.write_json(MANIFEST, version_attributes() | vars(self) | {"settings": settings}, durable=True)
