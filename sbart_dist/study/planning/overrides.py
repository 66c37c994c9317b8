"""Hydra's override grammar: reading one override, listing a sweep's values, and applying one to a config."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import ConfigAttributeError, ConfigKeyError

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.study.planning.arithmetic import as_typed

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
        axes[_axis_name(line)] = _values(parser, _parse(parser, line))
    return axes


def values_of(lines: Iterable[str]) -> dict[str, list[Any]]:
    """The values that overrides give to each key, with no config to apply them to."""
    parser, values = OverridesParser.create(), dict[str, list[Any]]()
    for line in lines:
        for override in _values(parser, _parse(parser, line)):
            for key, value in leaves(override).items():
                values.setdefault(key, []).append(value)
    return values


def repeated_keys(lines: Iterable[str]) -> list[str]:
    """A warning for each key that a command sets more than once."""
    values: dict[str, list[str]] = {}
    for line in (line for line in lines if not line.startswith("~")):
        values.setdefault(_axis_name(line), []).append(line.partition("=")[2])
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
    return [f"{key}={value if isinstance(value, str) else _written(value)}" for key, value in values.items()]


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        flat.update(flatten(value, f"{name}.") if isinstance(value, dict) and value else {name: value})
    return flat


def leaves(override: Override) -> dict[str, Any]:
    """The keys that an override sets, with their values: `model.prior={a:1}` sets `model.prior.a`."""
    return flatten({override.key_or_group: override.value()})


def label_keys(key: str, values: list[Override], is_always_set: bool = True) -> list[str]:
    """The keys that tell a swept key's values apart: itself or, for mappings, the entries that differ."""
    if not all(isinstance(override.value(), dict) for override in values):
        return [key]
    entries = [leaves(override) for override in values if override.value() != {}]
    if not is_always_set or len(entries) < len(values):
        entries.append({})
    names = dict.fromkeys(name for entry in entries for name in entry)
    return [
        name for name in names if any(entry.get(name, ...) != entries[0].get(name, ...) for entry in entries)
    ]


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


def _axis_name(line: str) -> str:
    """An override's key. `data={n:50}` gets "data.*", so that it does not replace `data=linear`."""
    key, _, text = (part.strip() for part in line.lstrip("+~").partition("="))
    return f"{key}.*" if key in SETTING_SECTIONS and text.startswith("{") else key


def _parse(parser: OverridesParser, line: str) -> Override:
    key, equals, text = line.partition("=")
    is_plain_text = bool(text) and text[0] not in "'\"" and text != "null" and "${" not in text
    if key == "output" and is_plain_text:
        return parser.parse_override(f"{key}={quoted(text)}")
    try:
        return parser.parse_overrides([line])[0]
    except HydraException as error:
        # The grammar also lacks nested interpolations.
        if text.startswith("${") or (is_plain_text and key.rpartition(".")[2] in _TEXT_KEYS):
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


def _written(value: Any) -> str:
    """A value in the grammar of overrides."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    return quoted(value) if isinstance(value, str) else "null" if value is None else str(value)


def _values(parser: OverridesParser, override: Override) -> list[Override]:
    key = override.get_key_element()
    if not override.is_sweep_override():
        return [override]
    if not override.is_discrete_sweep():
        raise InputError(f"{key}: a sweep must list its values, as in 1,2,3 or range(1,4)")
    sweep = override.value()
    every_text = _range(key, sweep) if isinstance(sweep, RangeSweep) else override.sweep_string_iterator()
    texts = list(itertools.islice(every_text, MOST_SETTINGS + 1))
    if not texts:
        raise InputError(f"{override.input_line} sweeps over no values")
    if len(texts) > MOST_SETTINGS:
        raise InputError(f"{key} sweeps over more than {MOST_SETTINGS:,} values, the most that a study holds")
    return [parser.parse_override(f"{key}={text}") for text in texts]


def _range(key: str, sweep: RangeSweep) -> Iterator[str]:
    """In decimal arithmetic. In Hydra's, which is binary, range(0.7,1,0.1) has 0.7999999999999999 and 1."""
    bounds = (sweep.start, sweep.stop, sweep.step)
    start, stop, step = (
        Decimal(as_typed(bound) if isinstance(bound, float) else bound or 0) for bound in bounds
    )
    if not step or not all(bound.is_finite() for bound in (start, stop, step)):
        raise InputError(f"{key}: a range needs finite ends, and a finite step that is not 0")
    kind = int if all(isinstance(bound, int) for bound in bounds) else float
    return (str(kind(start + count * step)) for count in range(math.ceil((stop - start) / step)))
