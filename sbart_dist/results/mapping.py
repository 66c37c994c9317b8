"""`Study.map`: a function of each finished replication, on a cluster. It writes nothing to the study."""

import copy
import os
import pickle
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

import cloudpickle
import pandas as pd

from sbart_dist.clusters.clients import open_client
from sbart_dist.clusters.on_worker import compile_once
from sbart_dist.clusters.same_code import sealed
from sbart_dist.clusters.supervision import supervise
from sbart_dist.errors import InputError
from sbart_dist.results.setting import SettingResults
from sbart_dist.scoring import stored
from sbart_dist.scoring.fits import Fit
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import SCORES, record_name
from sbart_dist.targets.datasets import dataset_of, forget_datasets
from sbart_dist.targets.fingerprints import targets_in
from sbart_dist.targets.importing import allow_imports_from
from sbart_dist.targets.interactive import pack, unpack
from sbart_dist.targets.methods import sampler_of
from sbart_dist.targets.reloading import use_code
from sbart_dist.targets.seeding import seeded_for_metrics

_MOST_TASKS = 2000  # beyond that, a task takes several replications
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def map_replications(
    settings: list[SettingResults],
    swept: list[str],
    function: Callable[..., Any],
    cluster: Mapping[str, Any] | None,
) -> pd.DataFrame:
    finished = [setting for setting in settings if setting.scores]
    for setting in finished:
        setting._code.check("data")
        setting._check_sampler() if setting.chains else setting._code.check("model")
    size = 1 + sum(len(setting.scores) for setting in finished) // _MOST_TASKS
    parts = [
        (setting, list(setting.scores)[start : start + size])
        for setting in finished
        for start in range(0, len(setting.scores), size)
    ]
    rows = []
    if parts:
        pickled = cloudpickle.dumps(function)  # a worker can load it only once it can import from the folders
        definitions = pack(targets_in([one.config for one in finished]))
        owner = uuid.uuid4().hex if definitions else ""
        calls = []
        for one, replications in parts:
            place = (one._folder.location, one._setting, [*one._code.folders, os.getcwd()])
            calls.append(sealed(_apply, *place, replications, definitions, pickled))
        with open_client(cluster or _own_cluster(finished[0])) as client:
            results = client.gather(client.map(supervise, calls, owner=owner, pure=False))
        for (setting, replications), result in zip(parts, results, strict=True):
            values = result.values()
            if result.death is not None:
                unit = Unit(setting.name, replications[min(len(values), len(replications) - 1)])
                raise RuntimeError(redact(f"{unit}: {result.death.message}\n{result.death.traceback}"))
            for replication, value in zip(replications, values, strict=True):
                row = {"setting": setting.name, **setting.values, "replication": replication}
                columns = dict(value) if isinstance(value, Mapping) else {"value": value}
                if clashes := row.keys() & columns.keys():
                    raise InputError(f"the function's key {clashes.pop()} is a column of the result already")
                rows.append(row | columns)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["setting", *swept, "replication"])


def _own_cluster(setting: SettingResults) -> Mapping[str, Any]:
    """A queue's config holds shell commands, and a scheduler can run code here, so both need trust."""
    cluster = setting._manifest.options.get("cluster", {"kind": "local"})
    host = urlsplit("//" + str(cluster.get("address")).rpartition("//")[2]).hostname
    if not (
        setting._code.is_trusted
        or cluster["kind"] == "local"
        or (cluster["kind"] == "address" and host in _LOOPBACK)
    ):
        raise InputError(
            f"the study ran on cluster={cluster['kind']}. To use that, open it with trust=True; "
            "or give map another, such as cluster={'kind': 'local'}"
        )
    return cluster


def _apply(
    output: str,
    setting: Setting,
    folders: list[str],
    replications: list[int],
    definitions: bytes,
    pickled: bytes,
) -> Iterator[Any]:
    for path in folders:
        allow_imports_from(path)
    forget_datasets()
    unpack(definitions)
    use_code(setting.code)
    function, folder = pickle.loads(pickled), open_folder(output)
    for replication in replications:
        unit, data = Unit(setting.name, replication), dataset_of(setting, replication, folders[0])
        if setting.chains:
            compile_once(sampler_of(setting))
            fit: Fit = stored.sampled_fit(folder, setting, replication, data)
        else:
            record = folder.read_json(record_name(SCORES, unit))
            fit = stored.estimated_fit(folder, setting, replication, data, record)
        try:
            with seeded_for_metrics(setting, replication):
                value = function(fit, copy.deepcopy(data))
        except Exception as error:
            error.add_note(redact(f"In {unit}"))
            raise
        yield value
