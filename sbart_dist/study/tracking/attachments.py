"""The files that go with a study's MLflow runs."""

import shlex
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import OmegaConf

from sbart_dist.results.study import SettingResults, Study
from sbart_dist.store.credentials import redact

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A setting's plots take about two seconds. They may add 5% to the time of the fits, and 0.3 ms to each chain.
_SECONDS_PER_SETTING = 2.0
_SHARE_OF_FITS, _SECONDS_PER_CHAIN = 0.05, 0.0003
_SMALL_STUDY, _MOST_PLOTTED = 4, 50  # settings

_SETTING_PLOTS = ("densities", "calibration", "importance", "rejected", "traces")
_STUDY_PLOTS = ("tv", "log_density", "rejected_mean", "differences")
_OPTIONAL_FILES = {"plots.txt", *(f"{name}.png" for name in (*_SETTING_PLOTS, *_STUDY_PLOTS))}

Plots = dict[str, Callable[[], "Figure"]]


def upload_attachments(
    study: Study, setting: SettingResults | None, artifact_uri: str, tracking_uri: str
) -> None:
    """Replace a run's files. Those that the user added stay."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    repository = get_artifact_repository(artifact_uri, tracking_uri)
    with tempfile.TemporaryDirectory() as folder:
        write_attachments(study, setting, Path(folder))
        outdated = _OPTIONAL_FILES - {file.name for file in Path(folder).iterdir()}
        for file in repository.list_artifacts():
            if file.path in outdated:
                repository.delete_artifacts(file.path)
        repository.log_artifacts(folder)


def write_attachments(study: Study, setting: SettingResults | None, folder: Path) -> None:
    """Fill the folder for one setting's run or, with no setting, for the study's own."""
    if setting is None:
        study.summary.reset_index().to_json(folder / "summary.json", orient="records", indent=1)
        _save(_study_plots(study), folder)
        return
    OmegaConf.save(setting.config, folder / "config.yaml")
    if setting.name in _plotted_settings(study):
        _save(_setting_plots(setting), folder)
    elif setting.scores:
        command = f"sbart-dist report DIR --setting {shlex.quote(setting.label)}"
        note = f"To save time, this setting was not plotted. Run: {command}\n"
        (folder / "plots.txt").write_text(note, encoding="utf-8")


@lru_cache(maxsize=1)
def _plotted_settings(study: Study) -> set[str]:
    """Every setting of a small study; otherwise an evenly spaced subset that fits the time budget."""
    from sbart_dist.model.posterior import evenly_spaced

    finished = [setting for setting in study.settings if setting.scores]
    chains = sum(len(setting.scores) * setting.chains for setting in finished)
    seconds = _SHARE_OF_FITS * study.metrics.fit_seconds.sum() + _SECONDS_PER_CHAIN * chains
    least = _SMALL_STUDY if len(finished) <= _SMALL_STUDY else 1
    count = min(max(int(seconds / _SECONDS_PER_SETTING), least), _MOST_PLOTTED)
    return {finished[at].name for at in evenly_spaced(len(finished), count)}


def _study_plots(study: Study) -> Plots:
    from sbart_dist import report
    from sbart_dist.report.labels import main_metric

    if len(study.settings) < 2:
        return {}
    metric = main_metric(study)
    return {
        metric: partial(report.plot_metric, study, metric),
        "rejected_mean": partial(report.plot_metric, study, "rejected_mean"),
        "differences": partial(report.plot_differences, study, metric),
    }


def _setting_plots(setting: SettingResults) -> Plots:
    from sbart_dist import report
    from sbart_dist.report.fits import fit_of

    fit = fit_of(setting)  # shared, so that its draws are read once
    return {name: partial(getattr(report, f"plot_{name}"), fit) for name in _SETTING_PLOTS}


def _save(plots: Plots, folder: Path) -> None:
    from sbart_dist.report.plots.style import NothingToPlotError

    problems = []
    for name, plot in plots.items():
        try:
            plot().savefig(folder / f"{name}.png", dpi=90)
        except NothingToPlotError:
            continue
        except Exception as error:  # a user's own classes run here, and no plot is worth the study's metrics
            problems.append(f"{name}.png is left out: {type(error).__name__}: {redact(str(error))}\n")
    if problems:
        (folder / "plots.txt").write_text("".join(problems), encoding="utf-8")
