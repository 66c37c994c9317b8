"""Which arrays a chain makes, and where they go in the arrays that its whole setting shares.

Replications can differ: a fold may lack a category, and with it one `column`. The shared arrays then hold
every label of any replication, and a replication's missing entries read as missing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from sbart_dist.errors import InputError


class Variable(NamedTuple):
    dims: Sequence[str]  # those after the draw
    dtype: str
    tile: Sequence[int]  # how much of them one file holds: fixed for good when the variable is first seen


@dataclass(frozen=True)
class Layout:
    variables: dict[str, Variable] = field(default_factory=dict)  # by "group/name"
    sizes: dict[str, int] = field(default_factory=dict)
    labels: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        arrays: Mapping[str, np.ndarray],
        dims: Mapping[str, Sequence[str]],
        labels: Mapping[str, Sequence[Any]],
    ) -> Self:
        """The layout of arrays whose first axis is the draw."""
        variables = {}
        sizes: dict[str, int] = {}
        for name, array in arrays.items():
            own = list(dims.get(name, ()))
            variables[name] = Variable(own, array.dtype.name, [max(size, 1) for size in array.shape[1:]])
            sizes.update(zip(own, array.shape[1:], strict=True))
        return cls(variables, sizes, {dim: _plain(labels[dim]) for dim in sizes if dim in labels})

    @classmethod
    def from_json(cls, value: Mapping[str, Any]) -> Self:
        variables = {name: Variable(**fields) for name, fields in value["variables"].items()}
        return cls(variables, value["sizes"], value["labels"])

    def to_json(self) -> dict[str, Any]:
        variables = {name: variable._asdict() for name, variable in self.variables.items()}
        return {"variables": variables, "sizes": self.sizes, "labels": self.labels}

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    def widened(self, other: "Layout") -> "Layout":
        """This layout with room for the other. Nothing moves, so what is stored stays valid."""
        for name in self.variables.keys() & other.variables.keys():
            if self.variables[name][:2] != other.variables[name][:2]:
                raise InputError(f"{name} changes its dimensions or its type from one replication to another")
        labels = {
            dim: list(dict.fromkeys([*self.labels.get(dim, []), *other.labels.get(dim, [])]))
            for dim in self.labels | other.labels
        }
        sizes = {dim: max(self.sizes.get(dim, 0), size) for dim, size in (self.sizes | other.sizes).items()}
        sizes.update({dim: len(names) for dim, names in labels.items()})
        added = {name: variable for name, variable in other.variables.items() if name not in self.variables}
        return Layout(self.variables | added, sizes, labels)

    def covers(self, other: "Layout") -> bool:
        return self == other or self.widened(other) == self

    def index_of(self, other: "Layout", name: str) -> tuple[Any, ...]:
        """Where the other layout's variable lies in this one's, as an index of the axes after the draw."""
        dims = other.variables[name].dims
        if all(self._starts_with(other, dim) for dim in dims):
            return tuple(slice(other.sizes[dim]) for dim in dims)
        return np.ix_(*(self._positions(other, dim) for dim in dims))

    def _starts_with(self, other: "Layout", dim: str) -> bool:
        return dim not in other.labels or self.labels[dim][: other.sizes[dim]] == other.labels[dim]

    def _positions(self, other: "Layout", dim: str) -> np.ndarray:
        if dim not in other.labels:
            return np.arange(other.sizes[dim])
        position = {label: index for index, label in enumerate(self.labels[dim])}
        return np.array([position[label] for label in other.labels[dim]], dtype=np.intp)


def _plain(labels: Sequence[Any]) -> list[Any]:
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    if len(set(plain)) < len(plain):
        raise InputError(f"the labels of a dimension must differ, but they are {plain}")
    return plain
