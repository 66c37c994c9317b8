"""The settings that say which values y can take, and what the weights are. docs/outcomes.md explains them."""

import math
import numbers
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator

MOST_POINT_MASSES = 8


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _step(value: Any) -> Any:
    if not (
        value is None or (isinstance(value, str) and value == "auto") or (_is_number(value) and value > 0)
    ):
        raise ValueError("Input should be 'auto', a positive number, or None for a continuous y")
    return value


def _masses(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    values = [] if value is None else list(value) if isinstance(value, Iterable) else [value]
    if not all(map(_is_number, values)) or len(values) > MOST_POINT_MASSES:
        raise ValueError(f"Input should be 'auto' or a list of up to {MOST_POINT_MASSES} numbers")
    return tuple(sorted(set(map(float, values))))


class OutcomeSettings(BaseModel):
    y_step: Annotated[Literal["auto"] | float | None, BeforeValidator(_step)] = "auto"
    point_masses: Annotated[Literal["auto"] | tuple[float, ...], BeforeValidator(_masses)] = "auto"
    weight_kind: Literal["auto", "survey", "frequency"] = "auto"
    outcome_rules: Literal[1, 2] = 2  # 1 judges y and the weights as release 0.1.0 did
