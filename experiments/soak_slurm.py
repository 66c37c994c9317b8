"""Run a study on real SLURM across five hosts, break the cluster under it, and compare it with a local run.

    python experiments/soak_slurm.py        # as root, with Debian's slurm-wlm, munge and bindfs; about 20 minutes

The hosts are network namespaces from .ci/slurm-hosts, which no traffic leaves. Each sees the study through a
mount of its own that remembers "not found", as NFS does, and every third reply of sbatch is lost. The exit
status is 0 only if every fault struck, the study finished by itself with identical draws, and MLflow has
nothing twice.
"""

import argparse
import os
import pty
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from soak import differences

from sbart_dist.model.sbart import SBART
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import live_driver

HOSTS = Path(__file__).resolve().parents[1] / ".ci/slurm-hosts"
COMMAND = [sys.executable, "-m", "sbart_dist.cli"]
STUDY = [
    *("data=table", "data.path=data/table.csv", "data.target=y", "data.folds=12", "data.grid_points=31"),
    *("model._target_=dawdler.Dawdler", "model.n_trees=5,10", "model.network=true", "mcmc.chains=4"),
    *("mcmc.warmup=200", "mcmc.draws=50", "mcmc.thin=2", "tracking.uri=sqlite:///mlflow.db"),
]
ON_SLURM = [
    *("output=disturbed", "checkpoint_seconds=3", "cluster=slurm", "cluster.workers=6", "cluster.cores=2"),
    *("cluster.walltime_minutes=3", "cluster.driver_walltime_minutes=4", "cluster.scheduler_port=8786"),
]
BLIND = "node1"  # which lacks the data; SLURM fills it first, so drivers land there too
LAG_SECONDS = 30

SBATCH = """#!/bin/bash
answer=$({sbatch} "$@") || exit
echo "$answer" >>{folder}/submitted
if [[ $1 == *.sh ]] && (( $(wc -l <{folder}/submitted) % 3 == 0 )); then
    echo "$answer" >>{folder}/lost
    echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2
    exit 1
fi
echo "$answer"
"""

# SBART-DS, slowed to 30 s a chain while a file exists, so that the study lasts through the faults.
DAWDLER = """
import os, time
from sbart_dist.model.sbart import SBART

class Dawdler(SBART):
    def start(self, *arguments, **options):
        chain = super().start(*arguments, **options)
        advance = chain.advance

        def dawdle(iterations):
            time.sleep(0.1 * iterations * os.path.exists("dawdle"))
            return advance(iterations)

        chain.advance = dawdle
        return chain
"""


class Site:
    """The hosts, and the working folder that they share."""

    def __init__(self, folder: Path) -> None:
        self.state, self.folder, self._began = folder / "slurm", folder, time.monotonic()

    def do(self, action: str, *arguments: str, check: bool = True) -> str:
        command = [str(HOSTS), action, str(self.state), *arguments]
        return subprocess.run(command, check=check, stdout=subprocess.PIPE, text=True).stdout

    def jobs(self, prefix: str, states: str = "RUNNING") -> dict[str, str]:
        """The node of each job whose name starts so, by id."""
        lines = self.do("on", "login", "squeue", "-h", "-t", states, "-o", "%i,%N,%j").split()
        return {
            job: node for job, node, name in (line.split(",") for line in lines) if name.startswith(prefix)
        }

    def driver(self) -> dict[str, Any]:
        return live_driver(open_folder("disturbed")) or {}

    def log(self) -> str:
        return "".join(log.read_text() for log in Path("dask-jobs").glob("*/driver.log"))

    def say(self, event: str) -> None:
        print(f"{time.monotonic() - self._began:5.0f} s, {_chains_done():3} chains done: {event}", flush=True)

    def wait(self, what: str, condition: Callable[[], Any], seconds: float = 900) -> Any:
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            if time.monotonic() > deadline:
                raise SystemExit(f"gave up waiting until {what}. The driver's log:\n{self.log()}")
            time.sleep(2)
        return result

    def wait_for_work(self) -> None:
        done = _chains_done()
        self.wait("another chain is done", lambda: _chains_done() > done)

    def busy_node(self) -> str:
        """One with workers, the data and no driver."""
        nodes = self.wait(
            "workers run", lambda: {*self.jobs("sbart-dist").values()} - {BLIND, self.driver().get("host")}
        )
        return min(nodes)

    @contextmanager
    def logged_in(self, *command: str) -> Iterator[int]:
        """Run a command in a terminal on the login host. Leaving the block hangs up, as a lost ssh does."""
        pid, terminal = pty.fork()
        if pid == 0:
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            os.execv(HOSTS, [str(HOSTS), "on", str(self.state), "login", *command])
        try:
            yield terminal
        finally:
            os.close(terminal)
            os.waitpid(pid, 0)


def _chains_done() -> int:
    return len(list(Path("disturbed").glob("chains/*/*.json")))


def hang_up_on_a_driver(site: Site) -> None:
    with site.logged_in(*COMMAND, "run", *STUDY, *ON_SLURM) as terminal:
        os.set_blocking(terminal, False)
        site.wait("the driver in the terminal has a chain done", lambda: _done_after_skimming(terminal))
    site.say("hung up on a driver in a terminal")
    if site.jobs("sbart-dist", "PENDING,RUNNING") or list(Path("dask-jobs").glob("*/*.pem")):
        raise SystemExit("the driver left jobs or its key behind")


def _done_after_skimming(terminal: int) -> int:
    """A terminal that nobody reads fills up, and holds the driver."""
    with suppress(OSError):
        while os.read(terminal, 65536):
            pass
    return _chains_done()


def break_things(site: Site) -> None:
    shell = f"{shlex.join([*COMMAND, 'run', *STUDY, *ON_SLURM, '--detach'])}; touch launched; sleep 1000"
    with site.logged_in("bash", "-c", shell):
        site.wait("the launch is over", Path("launched").exists)
    site.say("detached a driver, and hung up")
    site.wait_for_work()

    node = site.busy_node()
    site.do(
        "on",
        "login",
        "sbatch",
        "-p",
        "urgent",
        "-w",
        node,
        "-c",
        "3",
        "-o",
        "/dev/null",
        "--wrap",
        "sleep 20",
    )
    site.wait("a job is preempted", lambda: site.jobs("sbart-dist", "PREEMPTED"), 60)
    site.say(f"preempted the workers on {node}")

    site.do("controller", "stop")
    site.say("stopped the controller")
    time.sleep(60)
    site.do("controller", "start", "MaxJobCount=5")  # which SLURM takes as fewer than 5
    site.say("started the controller, with a limit of 4 jobs")
    site.wait("a job is refused for the limit", lambda: "unable to accept job" in site.log())
    site.say("the queue refused a job")

    site.wait_for_work()
    site.do("link", node := site.busy_node(), "down")
    site.say(f"cut {node} off")
    time.sleep(90)
    site.do("link", node, "up")
    site.say(f"connected {node} again")

    site.wait("the driver has outlived a wall time", lambda: "run: interrupted" in site.log())
    site.wait_for_work()
    os.kill(site.wait("a driver is at work", site.driver)["pid"], signal.SIGHUP)
    site.say("sent SIGHUP to the detached driver")
    time.sleep(15)
    site.wait_for_work()


def make_files_lag(site: Site) -> None:
    """The kernel keeps each host's misses. Whatever it does find is fresh, as NFS promises on opening a file."""
    options = f"negative_timeout={LAG_SECONDS},entry_timeout=0,attr_timeout=0,direct_io,hard_remove"
    for shared in (site.folder / "disturbed", site.folder / "dask-jobs"):
        shared.mkdir()
        for host in ("login", "node1", "node2", "node3", "node4"):
            site.do("on", host, "bindfs", "-o", options, str(shared), str(shared))
    site.say(f"each host remembers a missing file for {LAG_SECONDS} s")


def lose_replies(site: Site) -> None:
    (wrapper := site.folder / "bin/sbatch").parent.mkdir()
    wrapper.write_text(SBATCH.format(sbatch=shutil.which("sbatch"), folder=shlex.quote(str(site.folder))))
    wrapper.chmod(0o755)
    os.environ["PATH"] = f"{wrapper.parent}:{os.environ['PATH']}"


def soak(site: Site) -> list[str]:
    make_files_lag(site)
    lose_replies(site)
    site.do("on", BLIND, "mount", "-t", "tmpfs", "none", "data")
    site.say(f"hid the data from {BLIND}")
    Path("dawdle").touch()
    hang_up_on_a_driver(site)
    break_things(site)
    Path("dawdle").unlink()
    site.say("let the chains run at full speed")
    site.do("on", "login", *COMMAND, "status", "disturbed", "--watch")
    site.say("status --watch returned")
    site.wait("the queue is empty", lambda: not site.jobs("sbart-", "PENDING,RUNNING"), 60)

    log = site.log()
    print("\n".join(line[:200] for line in log.splitlines() if line.startswith(("[", "Replacing", "sbatch"))))
    found = [] if f"on {BLIND} cannot load" in log else [f"no worker on {BLIND} was retired"]
    found += ["the log has a traceback"] * ("Traceback" in log)
    found += ["a key is left"] * bool(list(Path("dask-jobs").glob("*/*.pem")))
    found += ["no lost reply was recovered"] * ("queued all the same" not in log)
    found += ["a job was queued twice"] * ("not the driver on record" in log)
    found += ["a good file was taken for damaged"] * Path("disturbed/damaged").exists()
    submitted, lost = (len(Path(name).read_text().splitlines()) for name in ("submitted", "lost"))
    print(f"Of {submitted} jobs that were queued, {lost} had their reply lost.")
    logs = [path.read_text() for path in Path("dask-jobs").glob("*/sbart-dist-*.err")]
    joined = sum(bool(re.search("Registered to: +tls://", text)) for text in logs)
    print(f"{len(logs)} worker jobs ran; {joined} joined, over TLS.")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="a new folder in which to keep the study and the logs")
    args = parser.parse_args()

    SBART().compile()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="sbart-soak-") as scratch:
        (folder := (args.folder or Path(scratch)).resolve()).joinpath("data").mkdir(parents=True)
        os.chdir(folder)
        x, noise = np.random.default_rng(0).normal(size=(2, 60))
        pd.DataFrame({"x": x, "y": x + noise}).to_csv("data/table.csv", index=False)
        Path("dawdler.py").write_text(DAWDLER)
        Path("site.yaml").write_text("jobqueue: {slurm: {interface: eth0}}")
        os.environ["DASK_CONFIG"] = str(folder / "site.yaml")
        site = Site(folder)
        site.do("start")
        try:
            found = soak(site)
        finally:
            site.do("stop")
        local = ["output=undisturbed", "tracking=none", "cluster.workers=1"]
        subprocess.run([*COMMAND, "run", *STUDY, *local], check=True, capture_output=True)
        sys.path.append(str(folder))
        found += differences(folder)
    print("\n".join(found) or "All draws and metrics are identical, bit for bit; MLflow has no duplicate.")
    return 1 if found else 0


if __name__ == "__main__":
    raise SystemExit(main())
