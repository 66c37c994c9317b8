"""The plan for a stored study, made and run in the folder where its relative paths start."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Manifest
from sbart_dist.study.planning.plan import StudyPlan
from sbart_dist.study.planning.resume import resume_plan
from sbart_dist.study.tracking.stored import stored_tracking


@contextlib.contextmanager
def resuming(
    output: str,
    overrides: Sequence[str],
    config_dir: str | None,
    on_change: Literal["refuse", "redo", "accept"],
) -> Iterator[StudyPlan]:
    folder = open_folder(output)
    manifest = Manifest.read(folder)
    working_folder, stored_config_dir = manifest.current_folders(folder)
    command = ["resume", folder.location, *overrides]
    command += [] if on_change == "refuse" else [f"--{on_change}-changed"]
    if config_dir:
        command += ["--config-dir", config_dir := os.path.abspath(config_dir)]
    here, tracking = os.getcwd(), stored_tracking(manifest, folder)
    with contextlib.chdir(working_folder):
        plan = resume_plan(folder, manifest, overrides, config_dir or stored_config_dir, here, tracking)
        yield replace(plan, on_change=on_change, command=command)
