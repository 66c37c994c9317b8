"""A queue that misbehaves. Shell scripts stand in for its commands; the scheduler and the workers are real."""

import os
import resource
import socket
from pathlib import Path

import dask
import dask_jobqueue  # noqa: F401  (it loads its defaults, which a change of the config must not lose)
import psutil
import pytest
from study_helpers import free_port, wait_until

from sbart_dist.clusters import job_backoff
from sbart_dist.clusters.clients import check_cluster, open_client
from sbart_dist.clusters.queue_commands import JobState, QueueCommands, QueueError
from sbart_dist.errors import InputError

# Each submission does what the next line of `plan` says, and runs the job once there are no more lines.
SBATCH = """
n=$(( $(cat count 2>/dev/null || echo 0) + 1 )); echo $n >count; cp "$1" script.$n
case $(sed -n ${n}p plan) in
    refuse*) echo "sbatch: error: $(sed -n ${n}p plan | cut -d' ' -f2-)" >&2; exit 1;;
    lose) ;;
    *) SLURMD_NODENAME=node$n setsid bash script.$n >/dev/null 2>&1 </dev/null & echo $! >pid.$n;;
esac
echo "Submitted batch job $n"
"""
SQUEUE = 'for file in pid.*; do kill -0 $(cat $file) 2>/dev/null && echo "${file#pid.}|R|"; done; true'
SCANCEL = "for job; do kill $(cat pid.$job) 2>/dev/null; done; true"
TIME_OUT = "refuse Socket timed out on send/recv operation"
SLURM = {"kind": "slurm", "workers": 1, "interface": "lo"}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Put a shell script on the PATH."""

    def write(name, script):
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}")
        (tmp_path / name).chmod(0o755)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(job_backoff, "_FIRST_PAUSE", 0.05)
    return write


@pytest.fixture
def plan(command):
    for name, script in {"sbatch": SBATCH, "squeue": SQUEUE, "scancel": SCANCEL}.items():
        command(name, script)
    return lambda *lines: Path("plan").write_text("\n".join(lines))


def test_refused_and_lost_jobs_are_replaced(plan, capfd):
    plan(*[TIME_OUT] * 4, "lose", "run", *["refuse Job violates accounting/QOS policy"] * 4)
    port = free_port()
    with (
        dask.config.set({"jobqueue.slurm.interface": "lo"}),  # as a site's jobqueue.yaml does
        open_client({"kind": "slurm", "workers": 1, "scheduler_port": port}) as client,
    ):
        assert client.scheduler.address == f"tls://127.0.0.1:{port}"
        assert client.submit(os.getenv, "SLURMD_NODENAME").result() == "node6"
        psutil.Process(client.submit(os.getpid).result()).kill()
        assert client.submit(os.getenv, "SLURMD_NODENAME", pure=False).result(timeout=120) == "node11"
        worker = client.submit(os.getpid, pure=False).result()
    wait_until(lambda: not psutil.pid_exists(worker) or psutil.Process(worker).status() == "zombie", 20)
    printed = capfd.readouterr().err
    assert printed.count("Socket timed out") == printed.count("QOS policy") == 1
    assert "ended before its worker reached" in printed and "Traceback" not in printed


def test_jobs_that_die_at_once_are_kept_off_their_hosts_and_then_given_up(plan):
    plan()
    config = SLURM | {"setup": ["exit 1"], "directives": ["--exclude=gpu1"]}
    with pytest.raises(InputError, match=r"3 jobs in a row .* ended on node3"), open_client(config):
        pass
    assert "#SBATCH --exclude=gpu1,node1,node2\n" in Path("script.3").read_text()
    assert not list(Path().rglob("*.pem"))


def test_lsf_gives_its_reason(command):
    command("bsub", "grep -q BSUB && echo 'nowhere: No such queue. Job not submitted.' >&2; exit 255")
    with pytest.raises(InputError, match="No such queue"), open_client(SLURM | {"kind": "lsf"}):
        pass


@pytest.mark.parametrize(
    ("kind", "submit", "answer", "lister", "listing"),
    [
        ("slurm", "sbatch", "90% of quota used\nSubmitted batch job 7", "squeue", "7|PD|\n8|NF|"),
        ("pbs", "qsub", "7.server", "qstat", "Job ID  S\n------\n7.server me Q --\n8.server me C 00:01"),
        ("sge", "qsub", 'Your job 7 ("x") has been submitted', "qstat", " 7 0.5 x me qw\n 8 0.5 x me Eqw"),
        ("lsf", "bsub", "Job <7> is submitted to queue <q2>.", "bjobs", "JOBID STAT\n7 me PEND\n8 me EXIT"),
    ],
)
def test_each_queue_is_understood(command, kind, submit, answer, lister, listing):
    command(submit, f"echo '{answer}'")
    command(lister, f"echo '{listing}'")
    assert QueueCommands(kind).submit("") == "7"
    assert QueueCommands(kind).jobs() == {"7": JobState(False), "8": JobState(True)}
    command(lister, "echo job seven is queued")
    with pytest.raises(QueueError, match="not known"):
        QueueCommands(kind).jobs()


def test_a_command_that_hangs_is_a_transient_refusal(command, monkeypatch):
    monkeypatch.setattr("sbart_dist.clusters.queue_commands._TIMEOUT_SECONDS", 0.2)
    command("sbatch", "exec sleep 60")
    with pytest.raises(QueueError, match="sbatch timed out") as raised:
        QueueCommands("slurm").submit("")
    assert raised.value.is_transient


def test_the_scheduler_has_its_own_interface_port_and_room_for_connections(tmp_path):
    queue = check_cluster(SLURM | {"interface": "ib9", "scheduler_interface": "lo", "cores": 3})
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(1000, limits[1] - 1), limits[1]))
    with queue.scheduler(tmp_path / "jobs") as cluster:
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= min(limits[1], 2**16)
        for part in ("tls://127.0.0.1:", "--interface ib9", "--nworkers 3", "--cpus-per-task=3", "--mem=6G"):
            assert part in cluster.job_script()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        queue = check_cluster(SLURM | {"scheduler_port": taken.getsockname()[1]})
        with pytest.raises(InputError, match="scheduler_port"), queue.scheduler(tmp_path / "more"):
            pass
