"""MLflow shows what the store holds, however the study got there."""

import itertools
import re
import shutil
import subprocess
import zipfile

import pytest
from mlflow import MlflowClient
from study_helpers import HERE, free_port, is_listening, mlflow_runs, process, wait_until

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.study.tracking import sqlite_store
from sbart_dist.study.tracking.mlflow_runs import StudyRuns

CPU = "+metrics.cpu._target_=sbart_dist.study.scoring.builtin.cpu_seconds"
NOTE = "mlflow.note.content"
USERS_TAGS = {"verdict": "keep", NOTE: "Look at this one."}


def shown(uri):
    """All that MLflow shows of each run, by label, without ids and the user's tags."""
    client, runs = mlflow_runs(uri)
    labels = {run.info.run_id: label for label, run in runs.items()}
    contents = {}
    for label, run in runs.items():
        tags = {key: value for key, value in run.data.tags.items() if key not in USERS_TAGS}
        tags["mlflow.parentRunId"] = labels[tags["mlflow.parentRunId"]] if tags["level"] != "study" else None
        del tags["sbart_dist.digest"]
        points = {
            key: [(point.step, point.value) for point in client.get_metric_history(run.info.run_id, key)]
            for key in run.data.metrics.keys() & {"tv", "rejected"}
        }
        files = [file.path for file in client.list_artifacts(run.info.run_id)]
        contents[label] = (
            run.info.run_name,
            run.info.status,
            tags,
            run.data.params,
            run.data.metrics,
            points,
            files,
        )
    return contents


def users_tags(run):
    return {key: value for key, value in run.data.tags.items() if key in USERS_TAGS}


@pytest.fixture
def shown_afresh(empty_database, tmp_path, monkeypatch):
    """What a new database shows after one sync."""
    monkeypatch.setattr("sbart_dist.study.tracking.attachments._study_plots", lambda study: {})  # for speed

    def sync(output):
        uri = f"sqlite:///{shutil.copy(empty_database, tmp_path / 'fresh.db')}"
        assert main(["sync", str(output), "--uri", uri]) == 0
        return shown(uri)

    return sync


def test_a_study_that_grew_and_shrank_shows_as_a_fresh_one(run, database, shown_afresh):
    assert run("data.p=10,3", CPU, "replications=1", "tracking=mlflow") == 0
    client, first = mlflow_runs(database)
    for label, (key, value) in itertools.product(["data.p=10", "data.p=10 r0"], USERS_TAGS.items()):
        client.set_tag(first[label].info.run_id, key, value)
    assert main(["resume", "out", "replications=2", "data.p=2"]) == 0
    assert mlflow_runs(database)[1]["data.p=10 r0"].info.run_id == first["data.p=10 r0"].info.run_id
    assert main(["resume", "out", "mcmc.draws=30", "~metrics.cpu"]) == 0
    assert main(["drop", "out", "data.p=3"]) == 0

    assert shown(database) == shown_afresh("out")
    _, runs = mlflow_runs(database)
    assert [runs[label].info.run_name for label in ("data.p=2", "data.p=10")] == ["#1 p=2", "#2 p=10"]
    assert len(runs) == 7 and not any("cpu" in one.data.metrics for one in runs.values())
    assert runs["data.p=10"].data.metrics["tv"] == open_study("out").summary.tv["data.p=10"]
    assert users_tags(runs["data.p=10"]) == users_tags(runs["data.p=10 r0"]) == USERS_TAGS

    assert main(["drop", "out", "data.p=2,10"]) == 0
    assert mlflow_runs(database)[1].keys() == {"out"}


def test_a_replacement_through_the_client_can_be_cut_short_at_any_request(
    run, database, shown_afresh, monkeypatch
):
    assert run("replications=1", "tracking=mlflow") == 0
    client, first = mlflow_runs(database)
    client.set_tag(first["default"].info.run_id, "verdict", "keep")
    assert main(["resume", "out", "mcmc.draws=30", "tracking=none"]) == 0
    client.set_tag(first["out"].info.run_id, "caveats", "One that no longer holds.")
    client.set_tag(first["out"].info.run_id, "sbart_dist.digest", "of the run with that caveat")
    written_in_bulk = shown_afresh("out")

    monkeypatch.setattr(sqlite_store, "has_known_schema", lambda file: False)
    for allowed in itertools.count():
        runs = StudyRuns(open_study("out"), database, "sbart-dist")
        with monkeypatch.context() as patch:
            budget = list(range(allowed))
            for name in ("create_run", "log_batch", "set_terminated", "delete_run"):
                patch.setattr(MlflowClient, name, failing_after(getattr(MlflowClient, name), budget))
            try:
                runs.finish()
                break
            except IndexError:
                assert allowed < 30
    assert allowed > 3 and shown(database) == written_in_bulk
    assert users_tags(mlflow_runs(database)[1]["default"]) == {"verdict": "keep"}


def failing_after(request, budget):
    """The request takes effect, but its answer is lost once the budget is spent."""
    return lambda *arguments, **options: (request(*arguments, **options), budget.pop())[0]


@pytest.mark.parametrize("archive", ["format_1.zip", "format_2.zip"])
def test_the_runs_of_an_earlier_release_are_taken_over(archive, database, shown_afresh, tmp_path):
    with zipfile.ZipFile(HERE.parent / "store" / archive) as files:
        files.extractall(tmp_path)
    study = open_study(min(tmp_path.glob("**/study.json")).parent)
    setting = next(one for one in study.settings if one.scores)
    client = MlflowClient(database)
    experiment = client.create_experiment("sbart-dist", str(tmp_path / "mlartifacts"))

    def log_as_released(place, level, tv, tags):
        tags |= {"sbart_dist.study": study.id, "sbart_dist.place": place, "level": level, "study": study.name}
        run_id = client.create_run(experiment, tags=tags, run_name=place).info.run_id
        for step, value in enumerate(tv):
            client.log_metric(run_id, "tv", value, step=step)
        client.set_terminated(run_id)
        return run_id

    parent = log_as_released("/", "study", [], {})
    mean = study.summary.tv[setting.name]
    log_as_released(f"{setting.name}#0123abcd", "setting", [0.9], {NOTE: "Short."})
    log_as_released(f"{setting.name}#4567abcd", "setting", [0.8, mean], {NOTE: "Long.", "verdict": "keep"})
    replication = log_as_released(f"{setting.name}/0", "replication", [setting.scores[0]["tv"]], {})

    assert main(["sync", study.path, "--uri", database]) == 0
    assert shown(database) == shown_afresh(study.path)
    _, runs = mlflow_runs(database)
    assert users_tags(runs[setting.label]) == {NOTE: "Short.\n\nLong.", "verdict": "keep"}
    assert [runs[label].info.run_id for label in (study.name, f"{setting.label} r0")] == [parent, replication]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not on the PATH")
def test_the_link_opens_a_grown_studys_settings_side_by_side(run, database, shown_afresh, capsys):
    playwright = pytest.importorskip("playwright.sync_api")
    tiny = ["model.n_trees=3", "mcmc.chains=1", "replications=1", "tracking=mlflow"]
    assert run("output=another", "replications=1", "tracking=mlflow") == 0
    assert run("model=paper,default", "data.p=10", *tiny) == 0
    assert main(["resume", "out", "data.p=10,2", "replications=2"]) == 0
    printed = re.findall(r"http://\S+", capsys.readouterr().out)[-1]

    port = free_port()
    with (
        process("-m", "sbart_dist.cli", "ui", "--port", str(port), stdout=subprocess.PIPE) as server,
        playwright.sync_playwright() as browsers,
    ):
        link = next(line.strip() for line in server.stdout if "viewStateShareKey" in line)
        assert link == printed.replace(":5000", f":{port}")
        wait_until(lambda: is_listening(port))
        browser = browsers.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.route(lambda url: not url.startswith(f"http://127.0.0.1:{port}/"), lambda route: route.abort())
        page.goto(link, timeout=120_000)

        def bars(metric):
            card = page.get_by_test_id("experiment-view-compare-runs-card").filter(
                has=page.get_by_role("heading", name=metric, exact=True)
            )
            card.locator(".bartext").first.wait_for(timeout=120_000)
            playwright.expect(card).to_be_in_viewport()
            return [float(text) for text in reversed(card.locator(".bartext").all_text_contents())]

        summary = open_study("out").summary.sort_values(["model", "data.p"], ascending=[False, True])
        assert bars("tv") == pytest.approx(summary.tv.tolist(), abs=0.005)
        assert bars("rejected_count") == pytest.approx(summary.rejected_mean.tolist()[:2], abs=0.005)
        assert bars("rejected_expectation") == pytest.approx(summary.rejected_mean.tolist()[2:], abs=0.005)
        names = [name.split(" (")[0] for name in page.get_by_role("link", name="#").all_inner_texts()]
        assert names == ["#1 paper/2", "#2 paper/10", "#3 default/2", "#4 default/10"]
