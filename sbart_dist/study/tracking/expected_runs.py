"""The runs that MLflow should hold for a study: its own, one for each setting, and one for each replication."""

from collections.abc import Iterator
from dataclasses import replace

from sbart_dist._version import __version__
from sbart_dist.results.study import SettingResults, Study
from sbart_dist.results.swept_values import is_number, label_of, ordered_labels
from sbart_dist.scoring.columns import REJECTED_KIND
from sbart_dist.study.planning.overrides import flatten
from sbart_dist.study.tracking.run_log import (
    LABEL_TAG,
    PARENT_TAG,
    PLACE_TAG,
    RUNNING,
    STUDY_TAG,
    Run,
    as_metrics,
    as_params,
)
from sbart_dist.study.tracking.run_names import run_name

STUDY_PLACE = "/"
FINISHED = "FINISHED"
_COLOUR_TAG = "mlflow.runColor"  # MLflow's own choice often gives neighbouring bars one colour
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999933", "#777777")
OPTIONAL_TAGS = {"caveats", "stale", REJECTED_KIND}
_OWN_TAGS = {"level", "study", LABEL_TAG, PARENT_TAG, _COLOUR_TAG, "mlflow.runName", *OPTIONAL_TAGS}
_LONGEST_TAG = 5000


def is_own_tag(key: str) -> bool:
    """Any other tag is the user's, as is a run's description."""
    return key in _OWN_TAGS or key.startswith("sbart_dist.")


def setting_statuses(study: Study) -> dict[str, str]:
    """Each setting's status, once no driver is at work."""
    return {
        setting.name: "FAILED" if tasks.failed else "KILLED" if tasks.waiting or tasks.running else FINISHED
        for setting, tasks in zip(study.settings, study.status().settings, strict=True)
    }


class ExpectedRuns:
    """All that they show comes from `Study`, so MLflow agrees with `open_study`."""

    def __init__(self, study: Study, statuses: dict[str, str]) -> None:
        self._study, self._statuses = study, statuses
        self.settings = _sorted_settings(study)
        self._numbers = {one.name: _padded(at, len(self.settings)) for at, one in enumerate(self.settings, 1)}

    def of_study(self) -> Run:
        study, found = self._study, set(self._statuses.values())
        status = next((status for status in (RUNNING, "FAILED", "KILLED") if status in found), FINISHED)
        tags = self._tags("study", STUDY_PLACE, study.name) | {"sbart_dist.version": __version__}
        tags |= _caveats(study._recorded_caveats)
        params = as_params({"output": study.path, "experiment": study.experiment})
        return Run(study.name[:240], status, tags, params)

    def of_setting(self, setting: SettingResults, parent: str) -> Run:
        """A running setting has no means: each new value would replace the run."""
        status, number = self._statuses[setting.name], self._numbers[setting.name]
        colour = _COLOURS[(int(number) - 1) % len(_COLOURS)]
        # MLflow sorts parameters as text, with 10 before 2, and metrics as numbers.
        metrics = {key: value for key, value in setting.values.items() if is_number(value)}
        if status != RUNNING:
            row = self._study.summary.loc[setting.name].drop(self._study.swept)
            metrics |= {key: value for key, value in row.items() if is_number(value)}
        run = Run(
            run_name(number, setting.values),
            status,
            self._tags("setting", setting.name, setting.label) | {PARENT_TAG: parent, _COLOUR_TAG: colour},
            as_params(setting.choices | flatten(setting.config) | setting.values),
            as_metrics(metrics),
        )
        run.tags |= _caveats(setting.caveats)
        return _with_kind_of_rejections(run, setting)

    def of_replications(self, setting: SettingResults, parent: str) -> Iterator[Run]:
        params, stale = as_params(setting.values), setting.stale
        for replication, scores in setting.scores.items():
            place, label = f"{setting.name}/{replication}", f"{setting.label} r{replication}"
            number = _padded(replication, setting.replications - 1)
            run = Run(
                run_name(self._numbers[setting.name], setting.values, number),
                FINISHED,
                self._tags("replication", place, label) | {PARENT_TAG: parent},
                params | {"replication": str(replication)},
                as_metrics(scores),
            )
            if reason := stale.get(replication):
                run.tags["stale"] = reason
            yield _with_kind_of_rejections(run, setting)

    def _tags(self, level: str, place: str, label: str) -> dict[str, str]:
        study = self._study
        return {
            STUDY_TAG: study.id,
            PLACE_TAG: place,
            "level": level,
            "study": study.name,
            LABEL_TAG: label[:500],
        }


def with_trace_and_times(run: Run, setting: SettingResults) -> Run:
    """They cost another read of a replication's record, so only a run that is to be written gets them."""
    record = setting._record(int(run.params["replication"]))
    seconds = run.metrics.get("fit_seconds", 0) + run.metrics.get("score_seconds", 0)
    return replace(
        run, trace=record["rejected_trace"], started=record["finished"] - seconds, ended=record["finished"]
    )


def _caveats(sentences: list[str]) -> dict[str, str]:
    return {"caveats": " ".join(sentences)[:_LONGEST_TAG]} if sentences else {}


def _with_kind_of_rejections(run: Run, setting: SettingResults) -> Run:
    """The paper's sampler counts its rejected points, where the default's gives their expected number."""
    if "rejected_mean" in run.metrics and (kind := setting.rejected_kind):
        run.tags[REJECTED_KIND] = kind
        run.metrics[f"rejected_{kind}"] = run.metrics["rejected_mean"]
    return run


def _sorted_settings(study: Study) -> list[SettingResults]:
    """As along the axes of `study.scores`, whatever the order in which the study grew."""
    ranks = {
        key: {label: at for at, label in enumerate(ordered_labels(one.values[key] for one in study.settings))}
        for key in study.swept
    }
    return sorted(study.settings, key=lambda one: [ranks[key][label_of(one.values[key])] for key in ranks])


def _padded(number: int, largest: int) -> str:
    """MLflow sorts names as text."""
    return str(number).zfill(len(str(largest)))
