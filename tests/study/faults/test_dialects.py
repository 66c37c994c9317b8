"""Each queue's answers, as its manual gives them. Shell scripts stand in for its commands."""

from pathlib import Path

import pytest

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.clusters.dialects.base import JobState
from sbart_dist.clusters.job_scripts import driver_script
from sbart_dist.clusters.queue_commands import DIALECTS, QueueCommands
from sbart_dist.clusters.queue_errors import QueueError

LOG = 'echo "${0##*/} $*" >>calls'
PBS_DETAILS = """Job Id: 7.pbs02.example
    Job_Name = a
    job_state = Q
    comment = Not Running: Insufficient amount of res
\tource: mem

Job Id: 8.pbs02.example
    Job_Name = b
    job_state = C
    exec_host = node1/0
"""
LSF_TABLE = """JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME
7 me PEND q2 login             a Oct  3 09:15
8 me EXIT q2 login 4*node1:node2 b Oct  3 09:15
"""


def script_of(kind, hosts=(), after=None, **settings):
    return driver_script(
        check_cluster({"kind": kind, **settings}), Path("logs"), "name", "true", after, hosts
    )


@pytest.mark.parametrize(
    ("kind", "answer", "ids", "listers"),
    [
        ("slurm", "90% of quota used\nSubmitted batch job 7", "7 8", {"squeue": "7|PD||a\n8|NF|node1|b"}),
        (
            "pbs",
            "90% of quota used\n7.pbs02.example",
            "7.pbs02.example 8.pbs02.example",
            {"qselect": "7.pbs02.example\n8.pbs02.example", "qstat": PBS_DETAILS},
        ),
        ("lsf", "Job <7> is submitted to queue <q2>.", "7 8", {"bjobs": LSF_TABLE}),
    ],
)
def test_ids_and_listings_are_read(command, kind, answer, ids, listers):
    commands, (first, second) = QueueCommands(kind), ids.split()
    for name, printed in {commands.dialect.submit: answer, **listers}.items():
        command(name, f"echo '{printed}'")
    assert commands.submit("") == commands.find("a") == first
    assert commands.jobs() == {first: JobState("a", True), second: JobState("b", False, True, "node1")}
    command(next(iter(listers)), "echo job seven is queued")
    with pytest.raises(QueueError, match="not known"):
        commands.jobs()


def test_a_slurm_job_is_listed_followed_and_cancelled_on_its_own_cluster(command):
    command("sbatch", "echo Submitted batch job 7 on cluster east")
    command("squeue", '[[ $* == *=east ]] && printf "CLUSTER: east\\nJOBID|ST\\n7|PD||name\\n"; true')
    command("scancel", LOG)
    script = script_of("slurm", directives=["-M west,east"])
    commands = QueueCommands("slurm", DIALECTS["slurm"].servers(script))
    assert commands.find("name") == commands.submit(script) == "7@east"
    commands.cancel(["7@east", "7"])
    assert Path("calls").read_text() == "scancel --clusters=east 7\nscancel 7\n"
    assert "afterany:7\n#SBATCH --clusters=east\n" in script_of("slurm", after="7@east")


def test_a_pbs_job_keeps_its_server_gives_its_reason_and_is_never_rerun(command):
    command("qselect", f"{LOG}; echo 7.pbs02.example")
    command("qstat", f"echo '{PBS_DETAILS.partition('Job Id: 8')[0]}'")
    command("qdel", LOG)
    script = script_of("pbs", queue="short@pbs02", after="6.pbs02.example")
    commands = QueueCommands("pbs", DIALECTS["pbs"].servers(script))
    commands.cancel_named("a")
    assert Path("calls").read_text().endswith(" -q @pbs02\nqdel 7.pbs02.example\n")
    assert commands.reason("7.pbs02.example") == "Not Running: Insufficient amount of resource: mem"
    assert {"#PBS -r n", "#PBS -W depend=afterany:6.pbs02.example"} <= set(script.splitlines())


def test_only_the_variables_that_the_script_contradicts_are_unset():
    kept = dict.fromkeys(["SBATCH_ACCOUNT", "SBATCH_RESERVATION", "SLURM_CONF"], "x")
    others = ["PARTITION", "TIMELIMIT", "MEM_PER_CPU", "JOB_NAME", "QOS", "GRES_FLAGS", "REQUEUE", "WAIT"]
    inherited = (
        kept | {f"SBATCH_{name}": "x" for name in others} | {"SQUEUE_NAMES": "x", "SCANCEL_STATE": "x"}
    )
    script = script_of("slurm", queue="short", directives=["-q high --gres-flags=enforce-binding"])
    assert DIALECTS["slurm"].environment(inherited, script) == kept


def test_on_sge_our_hosts_add_to_the_users_and_the_drivers_queue_replaces_the_workers():
    settings = {"queue": "short", "directives": ["-l h_vmem=2G,h=fast*"], "driver_directives": ["-q long"]}
    lines = script_of("sge", ["fast1", "fast2"], **settings).splitlines()
    assert "#$ -l h=(fast*)&!(fast1|fast2)" in lines
    assert [line for line in lines if " -q " in line] == ["#$ -q long"]


def test_a_job_keeps_its_name_whatever_the_directives_say():
    assert "--job-name=mine\n#SBATCH -J name\n" in script_of("slurm", directives=["--job-name=mine"])
