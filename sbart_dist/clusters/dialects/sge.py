"""Grid Engine."""

import re
from collections.abc import Collection
from xml.etree import ElementTree

from sbart_dist.clusters.dialects.base import (
    Dialect,
    JobState,
    Run,
    last,
    options_in,
    unknown_listing,
    user,
)
from sbart_dist.clusters.queue_errors import QueueError


class Sge(Dialect):
    submit, cancel = "qsub", "qdel"
    directives = ("-S /bin/bash", "-r n")
    name_options = ("-N",)
    id_variable = "JOB_ID"
    # SGE sets HOSTNAME to its own name for the host, but a login shell's profile may overwrite that.
    own_host = '$(sed -n s/^HOSTNAME=//p "$SGE_JOB_SPOOL_DIR/environment" 2>/dev/null || hostname)'

    def jobs(self, run: Run, server: str) -> dict[str, JobState]:
        """As XML, since the table cuts names short. `-s` overrides a filter in the user's .sge_qstat."""
        try:
            listing = ElementTree.fromstring(run(["qstat", "-xml", "-s", "prs", "-u", user()]))
        except ElementTree.ParseError:
            raise unknown_listing() from None
        jobs = {}
        for job in listing.iter("job_list"):
            state, host = job.findtext("state", ""), job.findtext("queue_name", "").partition("@")[2]
            name, has_failed = (
                job.findtext("JB_name", ""),
                "E" in state,
            )  # it stays listed until it is deleted
            jobs[job.findtext("JB_job_number", "")] = JobState(name, "q" in state, has_failed, host)
        return jobs

    def reason(self, run: Run, job: str) -> str:
        details = run(["qstat", "-j", job])
        found = re.search(r"(?m)^error reason.*?:(.*)|^scheduling info:([\s\S]*)", details)
        if found and "turned off" not in found[0]:
            return found[1] or found[2]
        try:
            return run(["qalter", "-w", "p", job])  # asks the scheduler, and alters nothing
        except QueueError as verdict:
            return str(verdict)

    def after(self, job: str) -> list[str]:
        return [f"-hold_jid {job}"]

    def excluding(self, hosts: Collection[str], header: str) -> list[str]:
        """A second request for hosts replaces the first, so it must repeat it."""
        own = last(r"[ ,'\"](?:h|hostname)=['\"]?([^\s,'\"]+)", options_in(header, "#$"))
        return [f"-l h={f'({own})&' if own else ''}!({'|'.join(hosts)})"]
