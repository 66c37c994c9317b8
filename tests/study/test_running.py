import json
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from study_helpers import HERE, as_run_directly, assert_same_results, chain_files, mlflow_runs

from sbart_dist import InputError, open_study
from sbart_dist.cli import main
from sbart_dist.store.records import DamagedChainError


@pytest.fixture
def table(tmp_path):
    """Overrides for three folds, of which only the first holds out every row of one category."""
    rng = np.random.default_rng(0)
    kind = np.where(np.arange(61) % 4, "common", "a/b").astype(object)
    kind[[0, 3, 6, 9, 12, 15]] = "a rare one"
    frame = pd.DataFrame({"kind": kind, "km/h": rng.random(61), "y": rng.normal(size=61)})
    frame.to_csv(tmp_path / "données (1).csv", index=False)
    return ["data=table", "data.path=données (1).csv", "data.target=y", "data.folds=3"]


def run_table(shared_cluster, table, *overrides):
    toy = ["--config-dir", str(HERE / "conf"), "mcmc=quick", "tracking=none", "output=out"]
    return main(["run", *toy, *shared_cluster, *table, *overrides])


def test_intervals_cover_as_stated_where_y_has_a_point_mass(shared_cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    y = rng.lognormal(size=600) * (rng.random(600) < 0.3)
    pd.DataFrame({"x": rng.random(600), "y": y}).to_csv("costs.csv", index=False)
    table = ["data=table", "data.path=costs.csv", "data.target=y", "data.folds=2"]
    assert run_table(shared_cluster, table, "model=default", "model.n_trees=5") == 0
    scores = open_study("out").metrics
    assert scores.coverage_50.mean() == pytest.approx(0.5, abs=0.08)  # 4 standard errors
    assert scores.coverage_90.mean() == pytest.approx(0.9, abs=0.05)


def test_sbart_from_the_command_line_to_mlflow(run, database, capsys):
    assert run("-m", "model=default", "data.p=2,3", "model.n_trees=5", "tracking=mlflow") == 0
    printed = capsys.readouterr().out
    assert "TV" in printed and "Convergence is in doubt for 2 of 2 settings" in printed

    study = open_study("out")
    assert study.metrics[["data.p", "replication"]].to_numpy().tolist() == [[2, 0], [2, 1], [3, 0], [3, 1]]
    assert study.metrics.notna().all().all() and study.metrics.tv.between(0.01, 1).all()
    setting = study.setting({"data.p": 3})
    sampler, chain, block = as_run_directly(setting, replication=1, chain=1)
    stored = study.select({"data.p": 3}).sel(replication=1, chain=1)
    for name, values in block.draws.items():
        assert isinstance(stored[name].data, da.Array)
        np.testing.assert_array_equal(stored[name], values)
    X, grid = setting.data(1).X_test, np.linspace(0, 3, 5)
    expected = sampler.posterior(chain.context, block.draws).density_draws(X, grid)
    np.testing.assert_array_equal(setting.density_draws(X, grid)[1, 1], expected)

    client, runs = mlflow_runs(database)
    assert len(runs) == 7 and {run.info.status for run in runs.values()} == {"FINISHED"}
    parent, summary, replication = runs["out"], runs["data.p=3"], runs["data.p=3 r1"]
    assert summary.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert replication.data.tags["mlflow.parentRunId"] == summary.info.run_id
    assert replication.data.params == {"data.p": "3", "replication": "1"}
    assert summary.data.params["model.n_trees"] == "5"
    assert replication.data.metrics["tv"] == study.metrics.tv[3]
    assert summary.data.metrics["tv"] == pytest.approx(study.metrics.tv[2:].mean())
    trace = [point.value for point in client.get_metric_history(replication.info.run_id, "rejected")]
    assert np.mean(trace) == pytest.approx(float(setting.stats.rejected[1, 0].mean()))


def test_plain_xarray_opens_the_store_lazily(run):
    assert run("model=toy,normal") == 0
    plain = xr.open_datatree("out/draws.zarr", engine="zarr", chunks={})
    assert isinstance(plain["model=toy/posterior/coefficient"].data, da.Array)
    assert plain["model=toy/posterior/coefficient"].dims == ("replication", "chain", "draw", "column")
    assert plain.attrs["format_version"] == 3
    assert json.loads(plain["model=toy"].attrs["config"])["data"]["n"] == 40
    xr.testing.assert_equal(plain.compute(), open_study("out").tree.compute())


def test_opening_a_study_reads_no_draws(run):
    assert run() == 0
    shutil.rmtree("out/draws.zarr")
    study = open_study("out")
    assert len(study.metrics) == 2 and study.tree["default/posterior"].sizes["draw"] == 20


def test_a_study_grown_step_by_step_equals_one_run_at_once(run, database):
    assert run("replications=1", "mcmc.chains=1", "tracking=mlflow") == 0
    for extension in (["replications=2", "mcmc.chains=1"], ["mcmc.chains=2"], ["data.p=2,3"], ["data.p=4"]):
        before = chain_files()
        assert run(*extension, "tracking=mlflow") == 0
        assert before.items() < chain_files().items()
    before = chain_files()
    assert run("data.p=2,3,4", "replications=1", "mcmc.chains=1", "tracking=mlflow") == 0
    assert chain_files() == before

    assert run("data.p=2,3,4", "output=at_once") == 0
    assert_same_results("out", "at_once")
    _, runs = mlflow_runs(database)
    assert len(runs) == 1 + 3 + 6
    assert runs["data.p=2 r0"].data.metrics["tv"] == open_study("out").metrics.tv[0]


def test_models_see_the_same_data_and_chains_differ(run):
    assert run("model.memory=0.0,0.999") == 0
    study = open_study("out")
    mixing, stuck = study.settings
    np.testing.assert_array_equal(mixing.data(1).y, stuck.data(1).y)
    assert not np.isin(mixing.data(0).y, mixing.data(1).y).any()
    assert len(np.unique(mixing.draws.coefficient[:, :, 0, 0])) == 4
    assert "they disagree" in " ".join(stuck.warnings)
    assert "they disagree" not in " ".join(mixing.warnings)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([], ["mcmc.draws=15"], "mcmc.draws=20, but this command has mcmc.draws=15"),
        ([], ["data=dunson"], "data=linear, but this command has data=dunson"),
        (["data.p=2,3"], ["data.p=4", "seed=1"], "seed=0, but this command has seed=1"),
        (["model=toy,normal"], ["model=toy,normal", "model.spread=2"], "model.spread=1.0, but"),
    ],
)
def test_a_conflicting_config_is_refused(run, capsys, first, second, message):
    assert run(*first) == 0
    manifest = Path("out/study.json").read_bytes()
    assert run(*second) == 2 and run(*second, "--dry-run") == 2
    assert capsys.readouterr().err.count(message) == 2
    assert Path("out/study.json").read_bytes() == manifest


@pytest.mark.parametrize("name", ["thesis.tex", "tmp/thesis.tex"])
def test_a_folder_that_holds_something_else_is_left_alone(run, capsys, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).touch()
    assert run() == 2
    assert name in capsys.readouterr().err
    assert [path for path in Path("out").rglob("*") if path.is_file()] == [Path("out", name)]


def test_a_newer_store_is_refused(run, capsys):
    Path("out").mkdir()
    Path("out/study.json").write_text('{"format_version": 99, "package_version": "9.0"}')
    assert run() == 2 and main(["status", "out"]) == 2
    assert capsys.readouterr().err.count("format version 99, written by sbart-dist 9.0") == 2


def test_a_failing_task_stops_no_other_and_a_rerun_retries_it(run, capsys, tmp_path):
    (fault := tmp_path / "fault").touch()
    sweep = f"model.fail_while=null,'{fault}'"
    assert run(sweep) == 1
    capsys.readouterr()
    assert main(["status", "out", "--traceback"]) == 1
    printed = capsys.readouterr().out
    assert (
        "4 tasks failed" in printed
        and "RuntimeError: cannot reach" in printed
        and "toy_methods.py" in printed
    )
    assert not any(b"hunter2" in path.read_bytes() for path in Path("out").rglob("*.json"))
    sound, faulty = open_study("out").settings
    assert len(sound.scores) == 2 and not faulty.scores and faulty.draws["count"].isnull().all()

    fault.unlink()
    assert run(sweep) == 0 and main(["status", "out"]) == 0


def test_a_setting_that_only_failed_makes_way_for_its_correction(run, tmp_path):
    assert run(f"model.fail_while='{tmp_path}'") == 1
    assert run("model.ballast=3") == 0 and main(["status", "out"]) == 0
    assert xr.open_zarr("out/draws.zarr", group="default/posterior").sizes["slot"] == 3


def test_a_chain_with_no_record_is_not_data(run):
    assert run() == 0 and run("output=whole") == 0
    Path("out/chains/default/1.0.json").unlink()
    setting = open_study("out").setting()
    assert setting.draws.coefficient.isnull().all(["draw", "column"]).values.tolist() == [[0, 0], [1, 0]]
    assert setting.mean_draws(setting.data(1).X_test)[1, 0].isnull().all()
    assert setting.posterior(1).n_draws == 20
    assert run() == 0
    assert_same_results("out", "whole")


def test_a_chain_that_a_power_cut_emptied_is_run_again(run, capsys):
    assert run() == 0 and run("output=whole") == 0
    Path("out/scores/default/0.json").write_bytes(b"")
    Path("out/draws.zarr/default/posterior/count/c.0.0.0.0").write_bytes(b"")
    with pytest.raises(DamagedChainError):
        open_study("out").select()["count"].compute()
    assert run() == 1
    assert "replication 0, chain 0 cannot be read" in capsys.readouterr().out
    assert run() == 0
    assert_same_results("out", "whole")


def test_folds_of_different_shapes(run, shared_cluster, table, capsys):
    assert run_table(shared_cluster, table, "model=toy,normal") == 0
    assert "Note: A [toy] note. (model=toy)" in capsys.readouterr().out
    study = open_study("out")
    assert study.metrics.tv.isna().all() and study.metrics.log_density.between(-3, -1).all()
    xr.testing.assert_equal(xr.open_datatree("out/draws.zarr", engine="zarr"), study.tree.compute())

    sampled, estimated = study.settings
    assert sampled.draws.coefficient.isnull().all(["chain", "draw"]).sum("column").values.tolist() == [
        1,
        0,
        0,
    ]
    for fold in range(3):
        sampler, chain, block = as_run_directly(sampled, fold, chain=0)
        stored = sampled.draws.coefficient.sel(replication=fold, chain=0, column=chain.coords["column"])
        np.testing.assert_array_equal(stored, block.draws["coefficient"])
        X = sampled.data(fold).X_test
        expected = sampler.posterior(chain.context, block.draws).quantile_draws(X[:2], [0.1, 0.9])
        np.testing.assert_allclose(sampled.quantile_draws(X[:2], [0.1, 0.9])[fold, 0], expected)
        assert estimated.predictions.density[fold].dropna("row").shape == (len(X), 401)
        assert len(estimated.pit(fold)) == len(X)


def test_a_changed_data_file_is_refused(run, shared_cluster, table, capsys):
    assert run_table(shared_cluster, table, "model=normal", "replications=1") == 0
    file = Path("données (1).csv")
    file.write_text(file.read_text() + "common,0.5,0.5\n")
    assert run_table(shared_cluster, table, "model=normal") == 2
    assert "has changed since the study" in capsys.readouterr().err


def test_a_store_cannot_call_just_any_function(run):
    assert run("replications=1") == 0
    manifest = json.loads(Path("out/study.json").read_text())
    manifest["settings"][0]["config"]["data"] = {"_target_": "os.mkdir", "path": "called"}
    Path("out/study.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="trust=True"):
        open_study("out").setting().data(0)
    assert not Path("called").exists()
