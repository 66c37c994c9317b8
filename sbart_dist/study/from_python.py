"""`run_study` and `resume_study`: the commands `run` and `resume`, for a script or a notebook."""

import logging
import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from threading import current_thread, main_thread
from typing import Any, Literal

from rich.console import Console

from sbart_dist.errors import InputError
from sbart_dist.results.study import Study, open_study
from sbart_dist.study.execution.driver import run_plan
from sbart_dist.study.execution.signals import interruptible
from sbart_dist.study.planning.plan import StudyPlan, make_plan
from sbart_dist.study.planning.python_values import sweep_overrides
from sbart_dist.study.resuming import resuming

Location = str | os.PathLike[str]
OnChange = Literal["refuse", "redo", "accept"]


def run_study(
    *overrides: str,
    sweep: Mapping[str, Any] | None = None,
    output: Location | None = None,
    config_dir: Location | None = None,
    on_change: OnChange = "refuse",
) -> Study:
    """Run a study, as `sbart-dist run` does, and open it.

    Only what the output lacks is computed, so a second call returns at once. A script needs no main guard.
    Classes and functions that the script or notebook defines are sent to the workers.

    Parameters
    ----------
    *overrides : str
        As on the command line, such as ``"replications=10"`` or ``"data.p=5,20"``.
    sweep : mapping, optional
        For each key, a list of values to sweep over, or one value. A value of ``"model"`` or ``"data"`` may
        be a class, and a value of a ``_target_`` a class or a function.
    output : path, optional
        The study's folder. By default, one under outputs/ that is named for the settings.
    config_dir : path, optional
        A folder of your own configs, which is searched first.
    on_change : {"refuse", "redo", "accept"}
        What to do with stored results of code that has been edited since.

    Returns
    -------
    Study
        Opened with ``trust=True``. If tasks failed there is a warning, and ``study.status()`` lists them.

    Examples
    --------
    >>> overrides = ["model=linear", "cluster.workers=1", "tracking=none"]
    >>> study = run_study(*overrides, sweep={"data.p": [5, 20]}, output="linear")
    >>> study.summary["data.p"].tolist()
    [5, 20]
    """
    lines = _checked(overrides, sweep, on_change) + ([f"output={os.fspath(output)}"] if output else [])
    folder = os.fspath(config_dir) if config_dir else None
    command = ["run", *lines, *(["--config-dir", folder] if folder else [])]
    return _run(replace(make_plan(lines, folder), on_change=on_change, command=command))


def resume_study(
    output: Location,
    *overrides: str,
    sweep: Mapping[str, Any] | None = None,
    config_dir: Location | None = None,
    on_change: OnChange = "refuse",
) -> Study:
    """Finish or extend a stored study, as `sbart-dist resume` does, and open it.

    It runs the code and the cluster that the folder names, so use it only on a folder that you trust.

    Parameters
    ----------
    output : path
        The study's folder.
    *overrides : str
        What to change or add, such as ``"replications=50"``.
    sweep : mapping, optional
        Values to add, as in `run_study`.
    config_dir : path, optional
        A folder of your own configs. By default, the one that the study last used.
    on_change : {"refuse", "redo", "accept"}
        What to do with stored results of code that has been edited since.

    Returns
    -------
    Study
        Opened with ``trust=True``.

    Examples
    --------
    >>> _ = run_study("model=linear", "cluster.workers=1", "tracking=none", output="grown")
    >>> len(resume_study("grown", "replications=5").metrics)
    5
    """
    lines = _checked(overrides, sweep, on_change)
    with resuming(os.fspath(output), lines, os.fspath(config_dir) if config_dir else None, on_change) as plan:
        return _run(plan)


def _checked(overrides: tuple[str, ...], sweep: Mapping[str, Any] | None, on_change: str) -> list[str]:
    for override in overrides:
        if not isinstance(override, str):
            raise InputError(
                f"an override is text, such as 'data.p=5', and not {override!r}; sweep= takes values"
            )
    if on_change not in ("refuse", "redo", "accept"):
        raise InputError(f"on_change must be 'refuse', 'redo' or 'accept', not {on_change!r}")
    return [*overrides, *sweep_overrides(sweep or {})]


def _run(plan: StudyPlan) -> Study:
    console = Console(
        stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False
    )
    for note in plan.notes:
        console.print(note)
    logging_level = logging.root.manager.disable
    try:
        with interruptible() if current_thread() is main_thread() else nullcontext():
            is_done = run_plan(plan, console)
    finally:
        logging.disable(logging_level)  # an interruption silences logging, and this process goes on
    study = open_study(plan.output, trust=True)
    if not is_done and (failures := study.status().failures):
        unit, record = next(iter(failures.items()))
        warnings.warn(
            f"{len(failures):,} task(s) failed, such as {unit}: {record['message']}\n"
            f"To repeat that one here: study.setting({unit.setting!r}).rerun({unit.replication})",
            stacklevel=3,
        )
    return study
