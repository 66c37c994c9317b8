"""A sweep that is given as Python values, written as overrides."""

import inspect
import os
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from hydra.core.config_store import ConfigStore

from sbart_dist.errors import InputError
from sbart_dist.study.planning.overrides import quoted

_WORDS = ("null", "true", "false", "inf", "nan")  # that the grammar does not read as text


def sweep_overrides(sweep: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, given in sweep.items():
        is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | type)
        if not (values := list(given) if is_several else [given]):
            raise InputError(f"the sweep has no value for {key}")
        if key in ("model", "data"):
            values = [_option(key, value) if isinstance(value, type) else value for value in values]
        lines.append(f"{key}={','.join(_text(key, value) for value in values)}")
    return lines


def _option(group: str, cls: type) -> str:
    """Make a class an option of a config group, whose keys are those of its arguments that have plain values."""
    node: dict[str, Any] = {"_target_": _target(cls)}
    for name, argument in inspect.signature(cls).parameters.items():
        if argument.default is None or isinstance(argument.default, str | int | float):
            node[name] = argument.default
        elif argument.default is argument.empty and argument.kind is argument.POSITIONAL_OR_KEYWORD:
            node[name] = "???"
    ConfigStore.instance().store(cls.__name__, node, group)
    return cls.__name__


def _target(definition: Any) -> str:
    module, name = definition.__module__, definition.__qualname__
    if getattr(sys.modules.get(module), name, None) is not definition:
        raise InputError(f"{name} must be defined at the top level of a notebook, a script or a module")
    return f"{module}.{name}"


def _text(key: str, value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if inspect.isclass(value) or inspect.isfunction(value):
        value = _target(value)
    if value is None:
        return "null"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        is_plain = re.fullmatch(r"[A-Za-z_][\w.]*", text, re.ASCII) and text.lower() not in _WORDS
        return text if is_plain else quoted(text)
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{name}:{_text(key, item)}" for name, item in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(_text(key, item) for item in value) + "]"
    raise InputError(
        f"the sweep's {key} is given {value!r}. A value is a number, text, None, a list, a dict or a class "
        "(and not an instance: sweep over its arguments instead)"
    )
