"""Fitting into a folder: chains that it holds are continued, and an interruption leaves its work there."""

import sys
import threading
from contextlib import nullcontext
from typing import Any

from sbart_dist.cli.fits.overrides import Cluster
from sbart_dist.errors import InputError
from sbart_dist.estimator.checking import with_check
from sbart_dist.estimator.fit_plan import FitPlan
from sbart_dist.estimator.fitting import Fitting, why_chains_start_again
from sbart_dist.estimator.progress import FitProgress
from sbart_dist.estimator.training import Training
from sbart_dist.store.fits.interrupted import discard_interrupted, read_interrupted, write_interrupted
from sbart_dist.store.fits.saved import FitRecord, is_fit, read_fit, write_fit
from sbart_dist.study.execution.signals import interruptible


def fit_into(
    folder: str, plan: FitPlan, training: Training, origin: dict[str, Any], cluster: Cluster
) -> FitRecord:
    """`origin` says where the table came from: its `source`, its `missing` codes, and `named_columns`."""
    fitting = Fitting(plan, training, origin["named_columns"])
    origin = origin | {"table": training.digest(), "parameters": plan.parameters}
    may_replace = _continue_stored_chains(fitting, folder)
    at_start = fitting.progress.iterations

    def save(record: FitRecord) -> None:
        record.missing = origin["missing"]
        record.run |= {name: origin[name] for name in ("source", "table")}
        write_fit(folder, record)

    try:
        with interruptible() if threading.current_thread() is threading.main_thread() else nullcontext():
            record = with_check(_run(fitting, cluster))
            save(record)
    except BaseException as error:
        if fitting.progress.iterations > at_start:
            progress = fitting.progress
            write_interrupted(folder, origin | {"progress": progress.header()}, progress.arrays(True))
            print(f"The chains so far are kept: 'sbart-dist resume {folder}' goes on.", file=sys.stderr)
            if isinstance(error, KeyboardInterrupt) and may_replace and (so_far := fitting.record_so_far()):
                save(so_far)
        raise
    discard_interrupted(folder)
    return record


def _run(fitting: Fitting, cluster: Cluster) -> FitRecord:
    if cluster is None:
        return fitting.run()
    from sbart_dist.clusters.remote import open_remote

    with open_remote(cluster) as remote:
        return fitting.run(remote.advance)


def _continue_stored_chains(fitting: Fitting, folder: str) -> bool:
    """Continue the folder's chains if they fit. Returns whether it has no finished fit to lose."""
    interrupted = read_interrupted(folder)
    try:
        record = read_fit(folder) if is_fit(folder) else None
    except InputError:  # a damaged fit is replaced like any other
        record = None
    candidates = [FitProgress.from_arrays(interrupted[0]["progress"], interrupted[1])] if interrupted else []
    candidates += [progress] if record and (progress := FitProgress.from_record(record)) else []
    if any(map(fitting.continue_from, candidates)):
        reached = min(chain.iteration for chain in fitting.progress.chains)
        print(f"Note: The chains in {folder} are continued, from iteration {reached:,}.")
    elif candidates or record:
        print(f"Note: {why_chains_start_again(candidates[0] if candidates else None)}")
    return record is None or record.run.get("stop_reason") == "interrupted"
