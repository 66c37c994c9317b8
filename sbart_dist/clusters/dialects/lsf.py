"""LSF."""

import re
from collections.abc import Collection, Mapping

from sbart_dist.clusters.dialects.base import Dialect, JobState, Run, unknown_listing, user
from sbart_dist.clusters.queue_errors import QueueError

_NO_JOBS = re.compile(r"No \w* ?job found")
# JOBID USER STAT QUEUE FROM_HOST, EXEC_HOST unless it is pending, JOB_NAME, and SUBMIT_TIME from its month on.
_LINE = re.compile(r"(?m)^(\d+) +\S+ +(\w+) +\S+ +\S+ +(?:(\S+) +)?(\S.*?) +\S+ +\d+ \d+:\d+")


class Lsf(Dialect):
    submit, cancel = "bsub", "bkill"
    directives = ("-rn",)
    name_options = ("-J",)
    id_variable = "LSB_JOBID"
    own_host = "${LSB_MCPU_HOSTS%% *}"

    def jobs(self, run: Run, server: str) -> dict[str, JobState]:
        try:
            printed = run(["bjobs", "-a", "-w", "-u", user()])
        except QueueError as error:
            if not _NO_JOBS.match(printed := str(error)):
                raise
        if printed.strip() and not _NO_JOBS.match(printed) and not _LINE.search(printed):
            raise unknown_listing()
        return {
            job: JobState(name, state in ("PEND", "PSUSP"), state in ("DONE", "EXIT"), _first_host(hosts))
            for job, state, hosts, name in _LINE.findall(printed)
        }

    def reason(self, run: Run, job: str) -> str:
        return "\n".join(run(["bjobs", "-p", job]).splitlines()[2:])

    def after(self, job: str) -> list[str]:
        return [f'-w "ended({job})"']

    def excluding(self, hosts: Collection[str], header: str) -> list[str]:
        terms = " && ".join(f"hname!='{host}'" for host in hosts)
        return [f'-R "select[{terms}]"']

    def environment(self, inherited: Mapping[str, str], script: str) -> dict[str, str]:
        return {name: value for name, value in inherited.items() if name != "LSB_BJOBS_FORMAT"}


def _first_host(hosts: str) -> str:
    """From a list such as `4*node1:node2`, or from the dash of a job that has none."""
    return hosts.partition(":")[0].rpartition("*")[2].strip("-")
