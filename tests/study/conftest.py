import shutil

import pytest
from study_helpers import TOY, dask_scheduler, dask_worker, wait_until

from sbart_dist.cli import main


@pytest.fixture(scope="session")
def shared_cluster(tmp_path_factory):
    """Overrides for `dask scheduler` and two `dask worker` processes, which run in a folder of their own."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    with (
        dask_scheduler(cwd=folder) as address,
        dask_worker(address, "--no-nanny", cwd=folder),
        dask_worker(address, "--no-nanny", cwd=folder),
    ):
        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == 2)
        yield ["cluster=address", f"cluster.address={address}"]


@pytest.fixture
def run(shared_cluster, tmp_path, monkeypatch):
    """Run a tiny study in an empty folder, into `out` unless told otherwise, and give its exit status."""
    monkeypatch.chdir(tmp_path)
    return lambda *overrides: main(["run", *TOY, *shared_cluster, *overrides])


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    from sbart_dist.study.tracking.mlflow_client import connect

    file = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    connect(f"sqlite:///{file}")
    return file


@pytest.fixture
def database(empty_database, tmp_path, monkeypatch):
    """The URI of the working folder's own MLflow database; copying one is quicker than creating it."""
    monkeypatch.setattr("sbart_dist.study.tracking.attachments._MOST_PLOTTED", 0)  # figures take seconds each
    return f"sqlite:///{shutil.copy(empty_database, tmp_path)}"
