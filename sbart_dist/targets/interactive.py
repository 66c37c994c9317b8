"""Targets in `__main__`: classes and functions that a notebook or a script defines, and no worker can import."""

import dis
import hashlib
import inspect
import io
import pickle
import sys
from collections.abc import Iterable
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from sbart_dist.errors import InputError

_MAIN = "__main__"
_NOT_BEHAVIOUR = {
    "__annotations__",
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
}


def is_interactive(target: str) -> bool:
    return target.startswith(f"{_MAIN}.")


def pack(targets: Iterable[str]) -> bytes:
    """The definitions of those that are in `__main__`, with all that they use, for `unpack`. Empty if none is."""
    named = {_name(target): _definition(target) for target in targets if is_interactive(target)}
    if not named:
        return b""
    pickler = _NotingPickler(file := io.BytesIO())
    try:
        pickler.dump(named)
        pickler.dump(pickler.met)
    except Exception as error:
        raise InputError(
            f"{', '.join(named)} cannot be sent to the workers ({error}). Open files and connections inside "
            "a method, and not in a global variable; or move the code to a module"
        ) from None
    return file.getvalue()


def unpack(packed: bytes) -> None:
    """Define them in this process's `__main__`, with their helpers, which a process pool finds by name."""
    if packed:
        unpickler = pickle.Unpickler(io.BytesIO(packed))
        vars(sys.modules[_MAIN]).update(unpickler.load() | unpickler.load())


def fingerprint(target: str) -> str | None:
    """Of its bytecode, and of the definitions and global variables that this reaches. None if it is not there."""
    if not is_interactive(target) or (definition := _definition(target)) is None:
        return None
    return hashlib.sha256(repr(_described(definition, [])).encode()).hexdigest()[:16]


def imported_by(target: str) -> list[str]:
    """The dotted paths of the modules, classes and functions that it uses from outside `__main__`."""
    _described(_definition(target), seen := list[Any]())
    return sorted(path for path in set(map(_path, seen)) if not is_interactive(path))


def _name(target: str) -> str:
    return target.split(".")[1]


def _definition(target: str) -> Any:
    return vars(sys.modules[_MAIN]).get(_name(target))


class _NotingPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.met: dict[str, Any] = {}

    def reducer_override(self, value: Any) -> Any:
        name = value.__name__ if isinstance(value, type | FunctionType) and value.__module__ == _MAIN else ""
        if name and vars(sys.modules[_MAIN]).get(name) is value:
            self.met[name] = value
        return super().reducer_override(value)


def _described(value: Any, seen: list[Any]) -> Any:
    """Nested lists of text that are the same in every run of the same code, wherever its lines lie."""
    if isinstance(value, ModuleType | type | FunctionType) or type(value).__module__ == _MAIN:
        is_seen = any(value is other for other in seen)
        seen.append(value)
        if is_seen or not is_interactive(_path(value)):
            return _path(value)
    if value is None or isinstance(value, str | bytes | int | float):
        return repr(value)
    if (parts := _parts(value)) is not None:
        return [type(value).__name__, *(_described(part, seen) for part in parts)]
    import joblib

    try:
        return joblib.hash(value)
    except Exception:  # what cannot be pickled is known only by its type
        return type(value).__qualname__


def _path(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    named = value if isinstance(value, type | FunctionType) else type(value)
    return f"{named.__module__}.{named.__qualname__}"


def _parts(value: Any) -> list[Any] | None:
    if isinstance(value, FunctionType):
        code = value.__code__
        used = {name: value.__globals__[name] for name in _names(code) if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [_without_docstring(value), value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _NOT_BEHAVIOUR}
        return [value.__bases__, dict(sorted(members.items()))]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if inspect.isfunction(wrapped := inspect.getattr_static(value, "__wrapped__", None)):
        return [wrapped]  # such as a cached or a compiled function
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if type(value).__module__ == _MAIN:
        return [type(value), getattr(value, "__dict__", None)]
    return None


def _names(code: CodeType) -> list[str]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return own + [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)]


def _without_docstring(function: FunctionType) -> CodeType:
    code = function.__code__
    has_one = function.__doc__ is not None and code.co_consts[:1] == (function.__doc__,)
    return code.replace(co_consts=("", *code.co_consts[1:])) if has_one else code
