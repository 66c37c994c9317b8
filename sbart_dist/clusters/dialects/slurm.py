"""SLURM. A job on a cluster that `--clusters` chose has the id `NUMBER@CLUSTER`."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from sbart_dist.clusters.dialects.base import (
    Dialect,
    JobState,
    Run,
    last,
    options_in,
    unknown_listing,
    user,
)

_ENDED = {"BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO"}

# `--an-option` is overridden by SBATCH_AN_OPTION. These are the short options, and the exceptions.
_MEMORY = "MEM_PER_NODE MEM_PER_CPU MEM_PER_GPU"
_VARIABLES = {
    "-A": "ACCOUNT",
    "-C": "CONSTRAINT",
    "-e": "ERROR",
    "-G": "GPUS",
    "-i": "INPUT",
    "-J": "JOB_NAME",
    "-k": "NO_KILL",
    "-m": "DISTRIBUTION",
    "-O": "OVERCOMMIT",
    "-o": "OUTPUT",
    "-p": "PARTITION",
    "-q": "QOS",
    "-S": "CORE_SPEC",
    "--no-requeue": "REQUEUE",
    "--switches": "REQ_SWITCH WAIT4SWITCH",
    **dict.fromkeys(["-M", "--cluster"], "CLUSTERS"),
    **dict.fromkeys(["-t", "--time"], "TIMELIMIT"),
    **dict.fromkeys(["--mem", "--mem-per-cpu", "--mem-per-gpu"], _MEMORY),
}
_ALWAYS_UNSET = ["WAIT", "ARRAY_INX"]  # sbatch would not return, or would queue many jobs


class Slurm(Dialect):
    submit, cancel = "sbatch", "scancel"
    directives = ("--no-requeue",)
    name_options = ("-J", "--job-name")
    id_variable = "SLURM_JOB_ID"
    own_host = "${SLURMD_NODENAME:-$(hostname)}"

    def jobs(self, run: Run, server: str) -> dict[str, JobState]:
        """With headers where they are needed: under `--clusters=all`, only they name each job's cluster."""
        command = ["squeue", "-a", "-t", "all", "-o", "%i|%t|%N|%j", "-u", user(), *(_on(server) or ["-h"])]
        jobs, lines = {}, run(command).splitlines()
        for line in lines:
            if line.startswith("CLUSTER: "):
                server = line.split()[1]
            elif re.match(r"\s*\d", line):
                number, state, host, name, *_ = [*line.strip().split("|", 3), "", "", ""]
                jobs[_id(number, server)] = JobState(name, state == "PD", state in _ENDED, host)
        if not jobs and any(line.strip() and not line.startswith(("CLUSTER: ", "JOBID|")) for line in lines):
            raise unknown_listing()
        return jobs

    def reason(self, run: Run, job: str) -> str:
        number, _, server = job.partition("@")
        printed = run(["squeue", "-h", "-a", "-o", "%r", "-j", number, *_on(server)])
        return re.sub(r"(?m)^(CLUSTER: .*|None)$", "", printed)

    def after(self, job: str) -> list[str]:
        number, _, server = job.partition("@")
        return [f"--dependency=afterany:{number}", *_on(server)]

    def excluding(self, hosts: Collection[str], header: str) -> list[str]:
        own = last(r" (?:--exclude[= ]|-x ?)(\S+)", options_in(header, "#SBATCH"))
        return [f"--exclude={','.join(filter(None, [own, *hosts]))}"]

    def read_id(self, answer: str) -> str | None:
        number = super().read_id(answer)
        return number and _id(number, last(rf"{number}(?: on cluster |;)(\S+)", answer) or "")

    def own_id(self, servers: Collection[str]) -> str:
        return _id(super().own_id(servers), os.environ["SLURM_CLUSTER_NAME"] if any(servers) else "")

    def servers(self, script: str) -> list[str]:
        own = last(r" (?:--clusters?[= ]|-M ?)['\"]?([^\s'\"]+)", options_in(script, "#SBATCH"))
        inherited = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
        return (own or inherited).split(",")

    def cancel_commands(self, jobs: Collection[str]) -> list[list[str]]:
        by_server = defaultdict(list)
        for number, _, server in (job.partition("@") for job in jobs):
            by_server[server].append(number)
        return [[self.cancel, *_on(server), *numbers] for server, numbers in by_server.items()]

    def environment(self, inherited: Mapping[str, str], script: str) -> dict[str, str]:
        """A variable whose option the script lacks is kept: sites set SBATCH_ACCOUNT and its kin."""
        names = list(_ALWAYS_UNSET)
        for option in re.findall(r" (--[\w-]+|-[A-Za-z])", options_in(script, "#SBATCH")):
            names += _VARIABLES.get(option, option.lstrip("-").upper().replace("-", "_")).split()
        unset = {f"SBATCH_{name}" for name in names}
        if not script or "CLUSTERS" in names:
            unset.add("SLURM_CLUSTERS")
        return {
            name: value
            for name, value in inherited.items()
            if name not in unset and not name.startswith(("SQUEUE_", "SCANCEL_"))
        }


def _on(server: str) -> list[str]:
    return [f"--clusters={server}"] if server else []


def _id(number: str, server: str) -> str:
    return f"{number}@{server}" if server else number
