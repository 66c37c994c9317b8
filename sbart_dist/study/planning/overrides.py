"""Hydra's override grammar: reading one override, listing a sweep's values, and applying one to a config."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import ConfigAttributeError, ConfigKeyError

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact

MOST_SETTINGS = 10_000
SETTING_SECTIONS = ("data", "model", "mcmc", "seed")

_OPEN_SECTIONS = ("metrics", "estimands", "until", "keep", "keep_every")  # a key there needs no +

# Names of files and columns, and addresses, often hold characters that the grammar lacks.
_TEXT_KEYS = ("output", "path", "folder", "target", "uri", "address", "experiment")

Axes = dict[str, list[Override]]  # for each key, its one value or the values it sweeps over


def read_axes(parser: OverridesParser, lines: Iterable[str]) -> Axes:
    """If a key is overridden twice, the later override wins."""
    axes = {}
    for line in lines:
        override = _parse(parser, line)
        axes[override.get_key_element().lstrip("+~")] = _values(parser, override)
    return axes


def values_of(lines: Iterable[str]) -> dict[str, list[Any]]:
    """The values that overrides give to each key, with no config to apply them to."""
    parser, values = OverridesParser.create(), dict[str, list[Any]]()
    for line in lines:
        for key, overrides in read_axes(parser, [line]).items():
            values.setdefault(key, []).extend(override.value() for override in overrides)
    return values


def repeated_keys(lines: Iterable[str]) -> list[str]:
    """A warning for each key that a command sets more than once."""
    values: dict[str, list[str]] = {}
    for key, _, value in (line.partition("=") for line in lines):
        values.setdefault(key.lstrip("+"), []).append(value)
    notes = []
    for key, given in values.items():
        if len(distinct := dict.fromkeys(given)) > 1:
            hint = f" To sweep over them: {key}={','.join(distinct)}" if changes_a_setting(key) else ""
            notes.append(f"Warning: {key} is given more than once, and only {key}={given[-1]} counts.{hint}")
    return redact(notes)


def changes_a_setting(key: str) -> bool:
    return key.replace("/", ".").split(".")[0] in SETTING_SECTIONS and key != "mcmc.chains"


def as_lines(values: Mapping[str, Any]) -> list[str]:
    """Overrides from a config file's mapping of keys to values."""
    return [f"{key}={'null' if value is None else value}" for key, value in values.items()]


def apply(config: DictConfig, override: Override, force: bool = False) -> bool:
    """Change one value. False if the config has no such key and the override does not add it."""
    key = override.key_or_group
    if override.is_delete():
        parent_key, _, name = key.rpartition(".")
        parent = OmegaConf.select(config, parent_key) if parent_key else config
        if not isinstance(parent, DictConfig) or name not in parent:
            return False
        with open_dict(parent):
            del parent[name]
        return True
    try:
        adds = force or override.is_add() or override.is_force_add() or key.split(".")[0] in _OPEN_SECTIONS
        OmegaConf.update(config, key, override.value(), force_add=adds)
    except (ConfigAttributeError, ConfigKeyError):
        return False
    return True


def _parse(parser: OverridesParser, line: str) -> Override:
    key, equals, text = line.partition("=")
    is_plain_text = bool(text) and text[0] not in "'\"" and text != "null" and "${" not in text
    if key == "output" and is_plain_text:
        return parser.parse_override(f"{key}={quoted(text)}")
    try:
        return parser.parse_overrides([line])[0]
    except HydraException as error:
        if is_plain_text and key.rpartition(".")[2] in _TEXT_KEYS:
            return _parse(parser, f"{key}={quoted(text)}")
        if not equals:
            raise InputError(f"{line!r} is not an override: write KEY=VALUE, such as data.p=5") from None
        reason = str(error).splitlines()[0]
        raise InputError(
            f"cannot read the override {line!r} ({reason}). Text with unusual characters needs quotes "
            f"that the shell leaves in place: \"{key}='...'\""
        ) from None


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _values(parser: OverridesParser, override: Override) -> list[Override]:
    key = override.get_key_element()
    if not override.is_sweep_override():
        return [override]
    if not override.is_discrete_sweep():
        raise InputError(f"{key}: a sweep must list its values, as in 1,2,3 or range(1,4)")
    texts = list(itertools.islice(override.sweep_string_iterator(), MOST_SETTINGS + 1))
    if not texts:
        raise InputError(f"{override.input_line} sweeps over no values")
    if len(texts) > MOST_SETTINGS:
        raise InputError(f"{key} sweeps over more than {MOST_SETTINGS:,} values, the most that a study holds")
    return [parser.parse_override(f"{key}={text}") for text in texts]
