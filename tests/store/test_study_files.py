import json
import time

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from sbart_dist import InputError
from sbart_dist.store.checkpoint import Checkpoint
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import LEASE, DriverLock
from sbart_dist.store.manifest import Unit
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.store.zarr_arrays.shards import ShardedArray


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    dtype=st.sampled_from(["float64", "float32", "int8", "int32", "uint16"]),
    length=st.integers(1, 40),
    axes=st.lists(st.tuples(st.integers(1, 5), st.sampled_from([1, 3, 5, 150])), max_size=2),
    cuts=st.lists(st.integers(0, 40), max_size=4),
)
def test_zarr_reads_the_shards_that_we_write(tmp_path_factory, dtype, length, axes, cuts):
    folder = open_folder(tmp_path_factory.mktemp("shards"))
    shape, tile = tuple(size for size, _ in axes), tuple(step for _, step in axes)
    array = ShardedArray("a", np.dtype(dtype), length, shape, tile)
    values = np.random.default_rng(0).integers(0, 100, (length, *shape)).astype(dtype)
    whole = tuple(slice(size) for size in shape)
    with folder.writing() as create:
        array.write(create, (1, 0), lambda: np.split(values, sorted(cuts)), whole)
    folder.write_json("a/zarr.json", array.metadata((2, 1), list("rcdxy")[: 3 + len(shape)]))

    read = zarr.open_array(folder.path("a"), mode="r")[:]
    np.testing.assert_array_equal(read[1, 0], values)
    np.testing.assert_array_equal(read[0, 0], np.full(values.shape, array.missing))
    some = np.arange(length)[::-3]
    np.testing.assert_array_equal(array.read(folder, (1, 0), some, whole), values[some])


def test_widening_a_layout_moves_nothing():
    def layout(labels, dtype=float):
        return Layout.of({"g/v": np.empty((0, len(labels)), dtype)}, {"g/v": ["column"]}, {"column": labels})

    first, second = layout(["a", "c"]), layout(["a", "b", "c"])
    both = first.widened(second)
    assert both.labels == {"column": ["a", "c", "b"]} and both.variables == first.variables
    assert both.covers(first) and both.covers(second) and not first.covers(second)
    assert both.index_of(second, "g/v")[0].tolist() == [0, 2, 1]
    assert Layout.from_json(json.loads(json.dumps(both.to_json()))) == both
    with pytest.raises(InputError, match="its type"):
        first.widened(layout(["a", "c"], int))


def test_files_appear_together_or_not_at_all(tmp_path):
    with pytest.raises(KeyboardInterrupt), open_folder(tmp_path).writing() as create:
        with create("first") as file:
            file.write(b"whole")
        raise KeyboardInterrupt
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_checkpoint_that_lacks_a_part_is_ignored(tmp_path):
    folder, unit = open_folder(tmp_path), Unit("setting", 0, 0)
    checkpoint = Checkpoint(folder, unit)
    for end in (2, 4):
        checkpoint.hold({"g/v": np.arange(end - 2, end)})
        checkpoint.save(end, {"position": np.array(end)})
    resumed = Checkpoint(folder, unit)
    assert resumed.load() == {"position": 4}
    assert np.concatenate(list(resumed.blocks("g/v"))).tolist() == [0, 1, 2, 3]
    folder.remove("checkpoints/setting/0.0/0-2.npz")
    assert Checkpoint(folder, unit).load() is None


def test_a_lease_from_another_machine_holds_until_it_expires(tmp_path):
    folder = open_folder(tmp_path)
    lease = {"host": "elsewhere", "pid": 1, "started": 0, "token": "", "running": []}
    folder.write_json(LEASE, lease | {"renewed": time.time()})
    with pytest.raises(InputError, match="process 1 on elsewhere"), DriverLock(folder):
        pass
    folder.write_json(LEASE, lease | {"renewed": time.time() - 61})
    with DriverLock(folder) as lock:
        assert folder.read_json(LEASE)["token"] == lock.token


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("postgresql://me:p@s/s@db:5432/runs", "postgresql://db:5432/runs"),
        ("failed: https://token@host/a and more", "failed: https://host/a and more"),
        ("https://host/a.csv?v=1&X-Amz-Signature=abc", "https://host/a.csv?v=1&X-Amz-Signature=REDACTED"),
        ("http://host:5000/me@work", "http://host:5000/me@work"),
        ("sqlite:////home/me@work/mlflow.db", "sqlite:////home/me@work/mlflow.db"),
    ],
)
def test_credentials_are_taken_out_of_uris(text, expected):
    assert redact({"nested": [text]}) == {"nested": [expected]}
