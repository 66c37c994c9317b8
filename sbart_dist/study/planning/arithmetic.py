"""Keys that are computed from others, as in `data.p=${eval:data.n/20}`."""

import ast
import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from omegaconf import DictConfig, OmegaConf

_RESOLVER = "eval"
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    function.__name__: function
    for function in (abs, min, max, int, round, math.floor, math.ceil, math.sqrt, math.log, math.exp)
}


@contextmanager
def arithmetic() -> Iterator[None]:
    """Let configs use `${eval:...}`. A program that has its own resolver of that name keeps it."""
    if OmegaConf.has_resolver(_RESOLVER):
        yield
        return
    OmegaConf.register_new_resolver(_RESOLVER, _resolve)
    try:
        yield
    finally:
        OmegaConf.clear_resolver(_RESOLVER)


def as_typed(number: float) -> str:
    """The number without the error of binary arithmetic: 0.1 * 3 gives "0.3"."""
    return f"{number:.15g}"


def _resolve(expression: Any, *, _root_: DictConfig) -> float:
    try:
        value = float(as_typed(_evaluate(ast.parse(str(expression).strip(), mode="eval").body, _root_)))
    except (SyntaxError, ArithmeticError, TypeError, ValueError) as error:
        raise ValueError(f"cannot compute {expression}: {error}") from None
    return int(value) if value.is_integer() else value


def _evaluate(node: ast.expr, config: DictConfig) -> float:
    """Only arithmetic: a config may come from someone else's study, so it is never run as Python."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name() | ast.Attribute():
            value = OmegaConf.select(config, key := ast.unparse(node))
            if not isinstance(value, int | float):
                raise ValueError(f"{key} is not a number in the config")
            return value
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(left, config), _evaluate(right, config))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(operand, config))
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](*(_evaluate(argument, config) for argument in arguments))
    raise ValueError(f"use only numbers, keys, + - * / // % ** and {', '.join(_FUNCTIONS)}")
