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
from sbart_dist.clusters.queue_commands import QueueCommands, QueueError
from sbart_dist.errors import InputError

# Each submission does what the next line of `plan` says, and runs the job once there are no more lines.
SBATCH = """
n=$(( $(cat count 2>/dev/null || echo 0) + 1 )); echo $n >count; cp "$1" script.$n
start() { SLURMD_NODENAME=node$1 setsid bash script.$1 >/dev/null 2>&1 </dev/null & echo $! >pid.$1; }
case $(sed -n ${n}p plan) in
    refuse*) echo "sbatch: error: $(sed -n ${n}p plan | cut -d' ' -f2-)" >&2; exit 1;;
    mute) start $n; echo "sbatch: error: Socket timed out on send/recv operation" >&2; exit 1;;
    late) start $((n - 1)); start $n;;
    lose) ;;
    *) start $n;;
esac
echo "Submitted batch job $n"
"""
SQUEUE = """
shopt -s nullglob
for file in pid.*; do
    n=${file#pid.}; grep -qs . /proc/$(cat $file)/cmdline && echo "$n|R||$(sed -n 's/^#SBATCH -J //p' script.$n)"
done 2>/dev/null; true
"""
SCANCEL = "for job; do kill $(cat pid.$job) 2>/dev/null; done; true"
TIME_OUT = "refuse Socket timed out on send/recv operation"
SLURM = {"kind": "slurm", "workers": 1, "interface": "lo"}


@pytest.fixture
def plan(command, monkeypatch):
    monkeypatch.setattr(job_backoff, "_FIRST_PAUSE", 0.05)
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


def test_a_job_whose_reply_is_lost_is_kept_and_not_submitted_again(plan, capfd):
    plan("mute")
    with open_client(SLURM) as client:
        assert client.submit(os.getenv, "SLURMD_NODENAME").result() == "node1"
    assert Path("count").read_text() == "1\n" and "queued all the same" in capfd.readouterr().err
    wait_until(lambda: not QueueCommands("slurm").jobs(), 20)


def test_a_job_that_reaches_the_queue_after_it_was_given_up_is_cancelled(plan):
    plan(TIME_OUT, "late")
    with open_client(SLURM) as client:
        wait_until(lambda: list(QueueCommands("slurm").jobs()) == ["2"], 60)
        assert Path("pid.1").exists()
        assert client.submit(os.getenv, "SLURMD_NODENAME").result() == "node2"


@pytest.mark.parametrize(
    ("refusal", "tries"),
    [
        ("invalid partition specified: nowhere", range(1, 2)),
        ("QOSMaxWallDurationPerJobLimit", range(1, 2)),
        ("our site is in a mood", range(3, 40)),
    ],
)
def test_only_a_refusal_that_is_known_to_be_final_fails_at_once(plan, capfd, refusal, tries):
    plan(*[f"refuse {refusal}"] * 40)
    with pytest.raises(InputError, match=refusal), open_client(SLURM | {"retry_minutes": 0.03}):
        pass
    assert int(Path("count").read_text()) in tries
    assert ("trying again for up to 0.03 minutes" in capfd.readouterr().err) == (1 not in tries)


@pytest.mark.parametrize("limit", ["QOSGrpSubmitJobsLimit", "AssocGrpSubmitJobsLimit"])
def test_a_limit_on_jobs_is_waited_out_however_long(limit, capfd):
    backoff = job_backoff.JobBackoff("sbatch", retry_minutes=0)
    for _ in range(5):
        backoff.refused(QueueError(f"{limit}; Job violates accounting/QOS policy"), has_jobs=False)
    assert capfd.readouterr().err.count("until it is accepted") == 1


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
