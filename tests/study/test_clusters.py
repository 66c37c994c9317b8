import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client
from study_helpers import TOY, assert_same_results, environment, wait_until

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.clusters.clients import check_cluster, open_client
from sbart_dist.clusters.queue_commands import QueueCommands
from sbart_dist.clusters.worker_jobs import WorkerJobs
from sbart_dist.errors import InputError
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import DriverLock, live_driver

SLURM_SCRIPT = Path(__file__).parents[2] / ".ci/slurm"


def listening_addresses(pid):
    return {c.laddr for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN}


def test_a_local_cluster_has_one_thread_and_stays_on_loopback_and_can_be_joined(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    before = listening_addresses(os.getpid())
    with open_client({"kind": "local", "workers": 1}) as client:
        assert list(client.nthreads().values()) == [1]
        assert client.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        worker = client.submit(os.getpid).result()
        opened = listening_addresses(worker) | listening_addresses(os.getpid()) - before
        assert {address.ip for address in opened} == {"127.0.0.1"}
        with open_client({"kind": "address", "address": client.scheduler.address}) as guest:
            assert guest.submit(os.getpid, pure=False).result() == worker
        assert client.submit(abs, -2).result() == 2
    assert not psutil.pid_exists(worker)


def test_a_tls_address_is_joined_with_its_key_and_not_without(tmp_path):
    with check_cluster({"kind": "slurm", "interface": "lo"}).scheduler(tmp_path / "keys") as cluster:
        config = {"kind": "address", "address": cluster.scheduler_address, "timeout": 5}
        certificate, key = (str(tmp_path / "keys" / name) for name in ("certificate.pem", "key.pem"))
        with open_client(
            config | {"tls_ca_file": certificate, "tls_cert": certificate, "tls_key": key}
        ) as client:
            assert client.scheduler_info()["id"] == cluster.scheduler.id
        with pytest.raises(InputError, match="cannot reach"), open_client(config):
            pass


def test_an_address_where_nothing_listens_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        config = {"kind": "address", "address": address, "timeout": 0.3}
        with pytest.raises(InputError, match=address), open_client(config):
            pass


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("local", "workers", 0),
        ("local", "wrokers", 2),
        ("address", "address", "somewhere"),
        ("slurm", "memory", "4"),
        ("slurm", "memory", "lots"),
        ("slurm", "interface", "no-such-card"),
        ("pbs", "walltime_minutes", "1:00:00"),
        ("sge", "queue", "short\necho"),
        ("lsf", "folder", "two words"),
        ("local", "kind", "kubernetes"),
    ],
)
def test_a_bad_setting_is_refused_by_name(kind, key, value):
    with pytest.raises(InputError, match=f"cluster.{key}"):
        check_cluster({"kind": kind, key: value})


def test_a_machine_without_the_queue_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="bsub, which is not on the PATH"), open_client({"kind": "lsf"}):
        pass


@pytest.mark.parametrize(
    ("kind", "header"),
    [
        ("slurm", ["#SBATCH -t 01:30:00", "#SBATCH -p short", "#SBATCH -A 42", "#SBATCH --extra"]),
        ("pbs", ["#PBS -l walltime=01:30:00", "#PBS -q short", "#PBS -A 42", "#PBS --extra"]),
        ("sge", ["#$ -l h_rt=01:30:00", "#$ -q short", "#$ -P 42", "#$ --extra"]),
        ("lsf", ["#BSUB -W 01:30", "#BSUB -q short", '#BSUB -P "42"', "#BSUB --extra"]),
    ],
)
def test_job_scripts(kind, header, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = {"kind": kind, "queue": "short", "account": 42, "walltime_minutes": 90, "interface": "lo"}
    queue = check_cluster(config | {"directives": ["--extra"], "setup": ["module load python"]})
    with queue.scheduler(Path("jobs")) as cluster:
        script = cluster.job_script()
        assert Path("jobs/key.pem").stat().st_mode & 0o077 == 0
    assert not list(Path("jobs").iterdir())
    assert {*header, "module load python"} <= set(script.splitlines())
    for option in ("tls://127.0.0.1:", "--nthreads 1", "--lifetime 5100s", "--tls-key jobs/key.pem"):
        assert option in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


@pytest.fixture(scope="module")
def slurm_conf(tmp_path_factory):
    if shutil.which("slurmctld", path=os.environ["PATH"] + ":/usr/sbin") is None:
        pytest.skip("needs the Debian packages slurm-wlm and munge")
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("SLURM stays on loopback only where the host's name resolves to it")
    folder = tmp_path_factory.mktemp("slurm")
    subprocess.run([SLURM_SCRIPT, "start", folder], check=True, stdout=subprocess.DEVNULL)
    yield folder / "slurm.conf"
    subprocess.run([SLURM_SCRIPT, "stop", folder], check=True)


@pytest.fixture
def slurm(slurm_conf, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(slurm_conf))
    (tmp_path / "my study").mkdir()
    monkeypatch.chdir(tmp_path / "my study")
    return {"kind": "slurm", "workers": 2}


def queued():
    return subprocess.check_output(["squeue", "-h", "-o", "%i", "-t", "PENDING,RUNNING"], text=True).split()


def test_slurm_packs_workers_into_a_job_over_tls_and_turns_away_a_client_with_no_key(slurm, monkeypatch):
    for name in ("SBATCH_PARTITION", "SBATCH_JOB_NAME", "SQUEUE_PARTITION", "SCANCEL_PARTITION"):
        monkeypatch.setenv(name, "closed")  # none may count
    with open_client(slurm | {"cores": 2, "queue": "main"}) as client:
        assert any(not job.has_ended for job in QueueCommands("slurm").jobs().values())
        monkeypatch.delenv("SQUEUE_PARTITION")
        assert client.submit(os.getenv, "SLURM_JOB_NAME").result().startswith("sbart-dist-")
        client.wait_for_workers(2, timeout=120)
        assert len(set(client.run(os.getenv, "SLURM_JOB_ID").values())) == 1
        worker = psutil.Process(client.submit(os.getpid).result())
        assert all(address.ip.startswith("127.") for address in listening_addresses(worker.pid))
        with pytest.raises(OSError):
            Client(client.scheduler.address.replace("tls:", "tcp:"), timeout=0.5, set_as_default=False)
    assert not queued()
    deadline = time.monotonic() + 20
    with suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "the worker outlived its job"
            time.sleep(0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"queue": "nowhere"}, "invalid partition"), ({"setup": ["echo no python >&2", "exit 1"]}, "no python")],
)
def test_a_slurm_job_that_cannot_start_a_worker_says_why(slurm, settings, message):
    with pytest.raises(InputError, match=message), open_client(slurm | settings):
        pass


def test_run_and_status_give_slurms_reason_for_a_long_wait(slurm, monkeypatch, capfd):
    monkeypatch.setattr("sbart_dist.clusters.job_pool._LONG_WAIT_SECONDS", 1)
    with (
        DriverLock(output := open_folder("out")),
        check_cluster(slurm | {"queue": "closed"}).cluster(output) as cluster,
        cluster.pool,
    ):
        wait_until(lambda: WorkerJobs.read(output).waiting == "PartitionDown")
        assert main(["status", "out"]) == 1
    printed = capfd.readouterr()
    assert "SLURM says: PartitionDown" in printed.out and "SLURM says: PartitionDown" in printed.err
    assert not queued() and WorkerJobs.read(output) is None


@pytest.mark.parametrize(
    ("override", "advice"),
    [
        ("cluster.queue=nowhere", "FAILED  The queue accepts a job: sbatch refused"),
        ("cluster.queue=closed", "FAILED  The job starts: not in 8 seconds: PartitionDown"),
        ("cluster.setup=['echo no python >&2','exit 1']", "load what it needs in cluster.setup"),
    ],
)
def test_check_cluster_says_what_to_set(slurm, capfd, override, advice):
    timeout = 8 if "closed" in override else 120
    assert main(["check-cluster", *TOY, "cluster=slurm", override, f"--timeout={timeout}"]) == 1
    assert advice in capfd.readouterr().out and not queued() and not Path("out").exists()


# A chain that takes 80 s in a job, however fast the machine is, and no time outside one.
DAWDLER = """
import os, time
from sbart_dist.baselines.dp_mixture import DPMixture

class Dawdler(DPMixture):
    def start(self, *arguments):
        chain = super().start(*arguments)
        advance = chain.advance

        def dawdle(iterations):
            time.sleep(0.04 * iterations * ("SLURM_JOB_ID" in os.environ))
            return advance(iterations)

        chain.advance = dawdle
        return chain
"""


def assert_same_draws_as_a_local_run(study, on_slurm):
    study = [
        *study,
        "data.n=60",
        "data.p=1",
        "mcmc.chains=2",
        "mcmc.thin=1",
        "replications=1",
        "tracking=none",
    ]
    for cluster in (
        ["output=local", "cluster.workers=1"],
        ["output=slurm", "cluster=slurm", "cluster.workers=2", "cluster.interface=lo", *on_slurm],
    ):
        subprocess.run([sys.executable, "-m", "sbart_dist.cli", "run", *study, *cluster], check=True)
    local, slurm = (open_study(output).tree for output in ("local", "slurm"))
    posteriors = [node.path for node in local.subtree if node.name == "posterior"]
    assert posteriors
    for path in posteriors:
        xr.testing.assert_equal(local[path].dataset, slurm[path].dataset)


def test_a_detached_study_on_slurm_outlives_a_hang_up_and_draws_the_same(run, slurm, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", environment()["PYTHONPATH"])
    study = ["model.pause=0.005", "mcmc.draws=300", "replications=1", "checkpoint_seconds=0.05"]
    on_slurm = ["cluster=slurm", "cluster.workers=1", "cluster.interface=lo", "--detach"]
    assert main(["run", *TOY, *study, *on_slurm]) == 0
    wait_until(lambda: list(Path("out").glob("checkpoints/*/*/*")))
    (key,), (first, successor, worker) = Path("dask-jobs").glob("*/key.pem"), sorted(queued(), key=int)
    os.kill(live_driver(open_folder("out"))["pid"], signal.SIGHUP)
    wait_until(lambda: first not in queued())
    assert worker not in queued() and not key.exists()

    assert main(["status", "out", "--watch"]) == 0
    wait_until(lambda: not queued(), 30)
    assert f"Job {successor} carries on" in next(Path("dask-jobs").glob("*/driver.log")).read_text()
    assert run(*study, "output=undisturbed") == 0
    assert_same_results("out", "undisturbed")


@pytest.mark.slow
def test_chains_outlive_the_wall_time(slurm):
    Path("dawdler.py").write_text(DAWDLER)
    study = ["model=dp_mixture", "model._target_=dawdler.Dawdler", "mcmc.warmup=1000", "mcmc.draws=1000"]
    assert_same_draws_as_a_local_run(study, ["cluster.walltime_minutes=1", "checkpoint_seconds=2"])
    logs = [log.read_text() for log in Path("dask-jobs").glob("*/*.err")]
    assert sum("worker-lifetime-reached" in log for log in logs) >= 4
