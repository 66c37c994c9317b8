"""Keeps every import path of a release working, wherever its names live now.

After a move, add the old module here; `tests/released` fails until you do. The package's own code never imports
through these paths. Configs do, since a `_target_` string is part of its setting's seeds.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_PREFIX = "sbart_dist."

# A released module, and the modules that now hold its names. It may itself live on, or have become a package.
_HOMES = {
    "cli.deleting": "cli.studies.deletion",
    "cli.detach": "cli.studies.detach",
    "cli.display": "cli.studies.display",
    "cli.drop": "cli.studies.drop",
    "cli.fit": "cli.fits.fit",
    "cli.fit_config": "cli.fits.overrides",
    "cli.fit_folder": "cli.fits.output_folder",
    "cli.predict": "cli.fits.predict",
    "cli.preview": "cli.studies.preview",
    "cli.prune": "cli.studies.prune",
    "cli.run": "cli.studies.run",
    "cli.running": "cli.studies.run_options",
    "cli.status": "cli.studies.status",
    "cli.stop": "cli.studies.stop",
    "cli.sync": "cli.studies.sync",
    "cli.table": "cli.studies.table",
    "cli.table_options": "cli.fits.read_options",
    "cli.ui": "cli.studies.ui",
    "data.tables": "data.tables",
    "data.tables.reading": "data.tables.reading",
    "model.chain": "model.sbart.augmented.chain",
    "model.encoding": "model.preprocessing.table_encoding",
    "model.estimator": "estimator.sbart_density",
    "model.fitting": "estimator.fit_plan estimator.training estimator.fitting",
    "model.inputs": "estimator.array_likes",
    "model.ladder": "model.lengths",
    "model.machine": "model.sbart.augmented.engine",
    "model.outcome": "data.y_checks",
    "model.parameters": "model.sbart.augmented.variables model.sbart.variables "
    "model.sbart.augmented.records model.sbart.augmented.priors model.sbart.priors",
    "model.pilot": "model.sbart.augmented.pilot",
    "model.predictions": "estimator.predictions",
    "model.predictors": "model.preprocessing.column_encoding",
    "model.prior_predictive": "model.sbart.prior_predictive model.sbart.prior_tilts",
    "model.response": "model.preprocessing.y_transform",
    "model.running": "estimator.chain_threads",
    "model.sbart_posterior": "model.sbart.augmented.posterior",
    "model.settings": "model.sbart.settings",
    "report.chains": "report.plots.traces",
    "report.densities": "report.plots.densities",
    "report.masses": "report.plots.point_masses",
    "report.metrics": "report.plots.metrics",
    "report.page": "report.html.page",
    "report.sections": "report.html.sections",
    "report.study_page": "report.html.study_page",
    "report.style": "report.plots.style",
    "report.summaries": "report.plots.diagnostics",
    "report.survival": "report.plots.survival",
    "report.zip_plot": "report.plots.zip_plot",
    "sampler.allocation": "sampler.augmented.allocation",
    "sampler.augmentation": "sampler.augmented.tilt.augmentation",
    "sampler.base": "sampler.augmented.base.updates",
    "sampler.basis": "sampler.augmented.tilt.basis sampler.forest.spectrum",
    "sampler.coordinates": "sampler.augmented.joint.coordinates",
    "sampler.elementary": "sampler.numerics.elementary",
    "sampler.evaluation": "sampler.augmented.evaluation",
    "sampler.hamiltonian": "sampler.augmented.joint.hamiltonian",
    "sampler.hyperparameters": "sampler.forest.hyperparameters",
    "sampler.jit": "sampler.numerics.jit",
    "sampler.lanes": "sampler.numerics.lanes",
    "sampler.leaves": "sampler.forest.leaves",
    "sampler.level": "sampler.augmented.tilt.level",
    "sampler.likelihood": "sampler.augmented.base.likelihood",
    "sampler.links": "sampler.augmented.tilt.links",
    "sampler.marginal": "sampler.augmented.joint.marginal",
    "sampler.newton": "sampler.augmented.base.newton",
    "sampler.pipeline": "sampler.numerics.pipeline",
    "sampler.reference": "sampler.numerics.reference",
    "sampler.rng": "sampler.numerics.rng",
    "sampler.state": "sampler.augmented.state sampler.forest.spectrum sampler.forest.records",
    "sampler.step": "sampler.augmented.step",
    "sampler.tilt": "sampler.augmented.tilt.backfitting",
    "sampler.trees": "sampler.forest.trees",
    "sampler.warp": "sampler.numerics.warp",
    "store.arrays": "store.zarr_arrays.hierarchy",
    "store.fit": "store.fits.saved",
    "store.interrupted_fit": "store.fits.interrupted",
    "store.layout": "store.zarr_arrays.layout",
    "store.lazy": "store.zarr_arrays.lazy",
    "store.pages": "store.report_page",
    "store.shards": "store.zarr_arrays.shards",
    "study.attachments": "study.tracking.attachments",
    "study.build": "targets.datasets targets.methods targets.digests targets.importing",
    "study.clusters": "study.clusters.clients",
    "study.dispatch": "study.execution.dispatch",
    "study.driver": "study.execution.driver",
    "study.evaluation": "results.lazy_draws",
    "study.execution.flights": "study.execution.pending_tasks",
    "study.extend": "study.planning.extend",
    "study.job_queues": "study.clusters.job_queues",
    "study.metrics": "study.scoring.metrics",
    "study.mlflow_client": "study.tracking.mlflow_client",
    "study.mlflow_runs": "study.tracking.mlflow_runs",
    "study.options": "study.planning.options",
    "study.overrides": "study.planning.overrides",
    "study.plan": "study.planning.plan",
    "study.progress": "study.execution.progress",
    "study.results": "results.study",
    "study.scoring": "study.scoring.replication results.pooling",
    "study.scoring.circumstances": "study.scoring.task_metadata",
    "study.setting_results": "results.setting",
    "study.status": "results.status",
    "study.sweep": "study.planning.sweep",
    "study.tasks": "study.execution.attempts study.execution.tasks",
    "study.tracking": "study.tracking.background",
    "study.workers": "study.execution.workers study.clusters.stopping",
}
# The names of a released module that have changed.
_RENAMED = {
    "data.tables": {"Table": "LoadedTable"},
    "data.tables.reading": {"Table": "LoadedTable"},
    "model.fitting": {"Plan": "FitPlan"},
    "report.sections": {"Table": "HtmlTable"},
    "study.plan": {"Plan": "StudyPlan"},
}


def install_forwarders() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in _HOMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Forwarding(spec.loader)
        return spec


class _Forwarding(Loader):
    """Loads the module, if there still is one, and lets it look elsewhere for the names that it lacks."""

    def __init__(self, loader: Loader | None) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        if self._loader is not None:
            self._loader.exec_module(module)
        vars(module)["__getattr__"] = lambda name: _look_up(module, name)


def _look_up(module: ModuleType, name: str) -> Any:
    old = module.__name__.removeprefix(_PREFIX)
    renamed = _RENAMED.get(old, {})
    homes = (vars(import_module(_PREFIX + home)) for home in _HOMES[old].split())
    if name == "__all__":
        return [each for home in homes for each in home if not each.startswith("_")] + list(renamed)
    # `from package import submodule` asks here first, and must not set off the homes' imports.
    is_submodule = PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
    if not name.startswith("__") and not is_submodule:
        for home in homes:
            if (new := renamed.get(name, name)) in home:
                return home[new]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
