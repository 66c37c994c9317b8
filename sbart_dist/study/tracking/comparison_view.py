"""A saved view in MLflow that shows a study's settings side by side, and the link that opens it."""

import json
import shlex
from typing import Any, NamedTuple
from urllib.parse import urlencode

from sbart_dist.results.study import Study
from sbart_dist.results.swept_values import is_number
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Manifest
from sbart_dist.study.tracking.run_log import STUDY_TAG, milliseconds, valid_key

LOOPBACK, DEFAULT_PORT = "127.0.0.1", 5000

_VIEW_TAG = "mlflow.sharedViewState."  # of the experiment; MLflow's pages read it
_KEY_PREFIX = "sbart-dist-"
# MLflow hides a chart of a metric that no run has.
_CHARTS = ("tv", "rejected_count", "rejected_expectation", "log_density")
_COLUMNS = (*_CHARTS, "tv_se", "log_density_se", "replications", "failed")


class View(NamedTuple):
    """Where a study's view is saved."""

    study_id: str
    experiment_id: str
    name: str = ""
    created: int = 0

    def link(self, uri: str, port: int = DEFAULT_PORT) -> str:
        """On the tracking server or, for a database, on the server that `sbart-dist ui` starts."""
        query = {"viewStateShareKey": _KEY_PREFIX + self.study_id, "compareRunsMode": "CHART"}
        query["workflowType"] = "machine_learning"  # the other mode's menu has no entry for runs
        server = redact(uri).rstrip("/") if is_server(uri) else f"http://{LOOPBACK}:{port}"
        return f"{server}/#/experiments/{self.experiment_id}/runs?{urlencode(query)}"


def directions(uri: str, view: View | None, *ui_arguments: str) -> str:
    """How to open a view, for the end of a command."""
    steps = [view.link(uri)] if view else []
    if not (view and is_server(uri)):
        steps.insert(0, shlex.join(["sbart-dist", "ui", *ui_arguments]))
    return "Compare the settings in MLflow:   " + "\n  and then open ".join(steps)


def directions_to_view(output: str) -> str:
    """To the view that the study's last command saved. No server is asked, so this never waits."""
    manifest = Manifest.read(open_folder(output))
    experiment_id = manifest.tracking.get("experiment_id")
    return directions(manifest.tracking["uri"], experiment_id and View(manifest.id, experiment_id), output)


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def save_view(client: Any, experiment_id: str, study: Study) -> None:
    key, state = _VIEW_TAG + _KEY_PREFIX + study.id, _state(study)
    # Newer releases of MLflow read `state` and list the view by its name; older ones read the other keys.
    view = state | {"name": study.name, "state": json.dumps(state)}
    held = json.loads(client.get_experiment(experiment_id).tags.get(key, "{}"))
    if not view.items() <= held.items():
        client.set_experiment_tag(experiment_id, key, json.dumps(view | {"createdAt": milliseconds(None)}))


def saved_views(client: Any) -> list[View]:
    """Those of all studies, newest first."""
    views = []
    for experiment in client.search_experiments():
        for key, text in experiment.tags.items():
            if key.startswith(prefix := _VIEW_TAG + _KEY_PREFIX):
                view = json.loads(text)
                views.append(
                    View(key.removeprefix(prefix), experiment.experiment_id, view["name"], view["createdAt"])
                )
    return sorted(views, key=lambda view: -view.created)


def _state(study: Study) -> dict[str, Any]:
    numeric = {
        key for key in study.swept if all(_is_number_or_none(one.values[key]) for one in study.settings)
    }
    columns = [f"{'metrics' if key in numeric else 'params'}.`{valid_key(key)}`" for key in study.swept]
    columns += [f"metrics.`{name}`" for name in _COLUMNS]
    height = min(max(150 + 30 * len(study.settings), 360), 1500)
    return {
        "searchFilter": f"tags.level = 'setting' and tags.`{STUDY_TAG}` = '{study.id}'",
        "orderByKey": "tags.`mlflow.runName`",
        "orderByAsc": True,
        "runsHiddenMode": "SHOW_ALL",
        "selectedColumns": columns,
        "columnOrder": columns,
        "isAccordionReordered": True,
        "compareRunSections": [
            {
                "uuid": "main",
                "name": "Means over replications",
                "display": True,
                "columns": 2,
                "cardHeight": height,
            },
            {"uuid": "others", "name": "Model metrics", "display": False},
        ],
        "compareRunCharts": [
            {"uuid": name, "type": "BAR", "metricKey": name, "metricSectionId": "main"} for name in _CHARTS
        ],
    }


def _is_number_or_none(value: Any) -> bool:
    return value is None or is_number(value)
