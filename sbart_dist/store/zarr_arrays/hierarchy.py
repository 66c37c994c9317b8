"""The Zarr hierarchy of a study: a group for each setting, whose arrays all its chains share."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from sbart_dist.store import schema
from sbart_dist.store.folder import Folder, encode_json
from sbart_dist.store.manifest import Manifest, Setting
from sbart_dist.store.zarr_arrays.shards import ShardedArray, array_metadata

ROOT = "draws.zarr"


def shared_array(setting: Setting, name: str) -> ShardedArray:
    """The array of a variable, which is named "group/variable"."""
    variable = setting.layout.variables[name]
    leading = leading_sizes(setting, name.split("/")[0])
    return ShardedArray(
        name=f"{ROOT}/{setting.name}/{name}",
        dtype=stored_type(variable.dtype),
        length=leading.get(schema.DRAW, leading.get(schema.ITERATION)),
        shape=setting.layout.shape(name),
        tile=tuple(variable.tile),
        block=tuple(setting.block) if setting.block else None,
    )


def stored_type(dtype: str) -> np.dtype:
    return np.dtype("int8" if dtype == "bool" else dtype)


def write_metadata(folder: Folder, manifest: Manifest, changed: Collection[str]) -> None:
    """Describe the arrays of the changed settings, and consolidate the description of all."""
    nodes: dict[str, dict[str, Any]] = {}
    with folder.writing() as create:
        for setting in manifest.settings:
            described, chunks = _describe(setting, manifest.swept)
            nodes |= described
            if setting.name in changed:
                files = chunks | {f"{path}/zarr.json": encode_json(node) for path, node in described.items()}
                for path, content in files.items():
                    with create(f"{ROOT}/{path}") as file:
                        file.write(content)
        root = _group(schema.version_attributes() | {"swept": manifest.swept})
        root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": nodes}
        with create(f"{ROOT}/zarr.json") as file:
            file.write(encode_json(root))


def leading_sizes(setting: Setting, group: str) -> dict[str, int]:
    if group == schema.PREDICTIONS:
        return {schema.REPLICATION: setting.replications}
    owners = {schema.REPLICATION: setting.replications, schema.CHAIN: setting.chains}
    if group == schema.POSTERIOR:
        return owners | {schema.DRAW: len(setting.kept_draws)}
    return owners | {schema.ITERATION: setting.iterations}


def leading_coordinates(setting: Setting, group: str) -> dict[str, np.ndarray]:
    """Thinned draws keep the numbers that they had."""
    return {
        dim: np.array(setting.kept_draws) if dim == schema.DRAW else np.arange(size)
        for dim, size in leading_sizes(setting, group).items()
    }


def _describe(setting: Setting, swept: list[str]) -> tuple[dict[str, dict[str, Any]], dict[str, bytes]]:
    """The metadata of a setting's groups and arrays, and the chunks of its coordinates, by path."""
    attributes = {"config": json.dumps(setting.config), "swept": setting.label(swept)}
    nodes = {setting.name: _group(schema.version_attributes() | attributes)}
    coordinates: dict[str, np.ndarray] = {}
    for name, variable in setting.layout.variables.items() if setting.keep_every else ():
        group = name.split("/")[0]
        leading = leading_sizes(setting, group)
        owners = tuple(size for dim, size in leading.items() if dim in (schema.REPLICATION, schema.CHAIN))
        parent = f"{setting.name}/{group}"
        nodes[f"{setting.name}/{name}"] = shared_array(setting, name).metadata(
            owners, [*leading, *variable.dims]
        )
        if parent not in nodes:
            nodes[parent] = _group({})
            coordinates |= {f"{parent}/{dim}": at for dim, at in leading_coordinates(setting, group).items()}
        for dim in setting.layout.labels.keys() & variable.dims:
            coordinates[f"{parent}/{dim}"] = schema.label_array(setting.layout.labels[dim])

    chunks = {}
    for path, values in coordinates.items():
        nodes[path], chunks[f"{path}/c.0"] = _coordinate(path.rsplit("/", 1)[1], values)
    return dict(sorted(nodes.items())), chunks


def _coordinate(dim: str, values: np.ndarray) -> tuple[dict[str, Any], bytes]:
    shape, file_shape = [len(values)], [max(len(values), 1)]
    if values.dtype == object:
        codec = {"name": "vlen-utf8", "configuration": {}}
        return array_metadata([dim], shape, file_shape, "string", "", codec), bytes(VLenUTF8().encode(values))
    return array_metadata([dim], shape, file_shape, values.dtype.name, 0), values.tobytes()


def _group(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}
