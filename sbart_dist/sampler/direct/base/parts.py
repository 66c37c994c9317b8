"""Calls a kernel of each part of the base in turn.

A part is a module with a named tuple of its arrays, and these kernels, which take that tuple first:

- `forward(part, surfaces, start, length)` adds its terms to the surfaces, for that many rows from `start` on.
- `backward(part, by_surfaces, start, length)` adds to the gradient in its weights. It follows `forward`.
- `move(part, state)`, if it has one, makes a move of its own in each iteration.
- `refresh(part)`, if it has one, works out again whatever a snapshot leaves out.

A part sees only its own `Coordinates`. One that a model leaves out is empty, so that all models share compiled code.
"""

from inspect import getmodule
from typing import Any

from sbart_dist.sampler.numerics.reference import call_on_members


def _on_each_part(name: str) -> Any:
    return call_on_members(lambda part: getattr(getmodule(part), name, None))


forward, backward, move, refresh = map(_on_each_part, ("forward", "backward", "move", "refresh"))
