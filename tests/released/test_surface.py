"""Calls, command lines and overrides that a release accepted are still accepted. A release's record never changes."""

import inspect
import json
from pathlib import Path

import pytest
from surface import config_keys, config_options, find, flags


@pytest.fixture(params=sorted(Path(__file__).parent.glob("surface_*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def accepts(function, released):
    """Whether every call that fitted the released parameters binds each argument to the same one."""
    signature, words = inspect.signature(function), [word for word in released.split() if word[:2] != "**"]
    star = next((at for at, word in enumerate(words) if word[0] == "*"), len(words))
    names = [word.rstrip("=") for word in words if word[0] != "*"]
    required = [word for word in words if word[0] != "*" and word[-1] != "="]
    try:
        signature.bind(**dict.fromkeys(required))
        signature.bind(**dict.fromkeys(names))
        by_position = signature.bind_partial(*names[:star]).arguments
    except TypeError:
        return False
    return all(name == value or isinstance(value, tuple) for name, value in by_position.items())


def test_released_calls_still_bind(release):
    assert [
        name
        for name, released in release["signatures"].items()
        if not (find(name) and (released is None or accepts(find(name), released)))
    ] == []


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=1, new=2, *, c=3: 0, True),
        (lambda a, new=2, b=1, *, c=3: 0, False),
        (lambda a, b, *, c=3: 0, False),
        (lambda a, b=1, *, c=3, new: 0, False),
        (lambda a, b=1, *, renamed=3: 0, False),
        (lambda a, *, b=1, c=3: 0, False),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(function, compatible):
    assert accepts(function, "a b= * c=") == compatible


def test_released_flags_still_parse(release):
    for command, listed in release["flags"].items():
        released, current = listed.split(), flags(command)
        assert {flag.rstrip("!") for flag in released} <= {flag.rstrip("!") for flag in current}, command
        assert {flag for flag in current if flag.endswith("!")} <= set(released), command


def test_released_config_keys_still_exist(release):
    assert set(release["config"]) <= set(config_options())
    lost = {
        option: set(keys.split()) - set(config_keys(option))
        for option, keys in release["config"].items()
        if keys
    }
    assert {option: keys for option, keys in lost.items() if keys} == {}
