"""PBS Professional, OpenPBS and Torque. An id includes its server, as in `7.pbs01`."""

import re
from collections.abc import Mapping

from sbart_dist.clusters.dialects.base import (
    Dialect,
    JobState,
    Run,
    last,
    options_in,
    unknown_listing,
    user,
)

_ID = r"(?m)^\s*(\d+(?:\.\S+)?)\s*$"


class Pbs(Dialect):
    """It has no way to keep a job off a host."""

    submit, cancel = "qsub", "qdel"
    directives = ("-S /bin/bash", "-r n")
    name_options = ("-N",)
    id_variable = "PBS_JOBID"

    def jobs(self, run: Run, server: str) -> dict[str, JobState]:
        """In two steps, since the table of `qstat -u` cuts ids and names short."""
        printed = run(["qselect", "-u", user(), *(["-q", f"@{server}"] if server else [])])
        if not (ids := re.findall(_ID, printed)):
            if printed.strip():
                raise unknown_listing()
            return {}
        jobs = {}
        for job, fields in _details(run, ids).items():
            state, host = fields.get("job_state", ""), fields.get("exec_host", "").partition("/")[0]
            jobs[job] = JobState(
                fields.get("Job_Name", ""), state in ("Q", "H", "W"), state in ("C", "F"), host
            )
        return jobs

    def reason(self, run: Run, job: str) -> str:
        return "".join(fields.get("comment", "") for fields in _details(run, [job]).values())

    def after(self, job: str) -> list[str]:
        return [f"-W depend=afterany:{job}"]

    def read_id(self, answer: str) -> str | None:
        return last(_ID, answer)

    def servers(self, script: str) -> list[str]:
        destination = last(r" -q ?(\S+)", options_in(script, "#PBS")) or ""
        return [destination.partition("@")[2]]

    def environment(self, inherited: Mapping[str, str], script: str) -> dict[str, str]:
        """With PBS_DPREFIX set, qsub would ignore the script's directives."""
        return {name: value for name, value in inherited.items() if name != "PBS_DPREFIX"}


def _details(run: Run, ids: list[str]) -> dict[str, dict[str, str]]:
    unwrapped = run(["qstat", "-f", *ids]).replace("\n\t", "")
    if not (blocks := re.split(r"(?m)^Job Id: ", unwrapped)[1:]):
        raise unknown_listing()
    return {block.split()[0]: dict(re.findall(r"(?m)^ +(\S+) = (.*)$", block)) for block in blocks}
