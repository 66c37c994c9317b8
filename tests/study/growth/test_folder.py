"""What a study's folder alone allows: resume, drop, prune, and the budget of a run."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from study_helpers import assert_same_results, chain_files, mlflow_runs

from sbart_dist import InputError, open_study
from sbart_dist.cli import main

CPU = "metrics.cpu._target_=sbart_dist.scoring.builtin.cpu_seconds"


def files(output="out"):
    return [path for path in Path(output).rglob("*") if path.is_file()]


def test_resume_extends_a_study_from_anywhere_after_a_move(run, tmp_path, monkeypatch, capsys):
    grid = ["model.ballast=${data.p}", "data.p=2,3"]
    assert run(*grid, "data=linear,dunson", "data.p=2,3,4", "output=at_once") == 0
    Path("project").mkdir()
    monkeypatch.chdir("project")
    git = "git -c user.name=a -c user.email=a@example.invalid"
    subprocess.run(f"git init -q && {git} commit -q --allow-empty -m first", shell=True, check=True)
    assert run(*grid, "replications=1") == 0
    monkeypatch.chdir(tmp_path)
    shutil.move("project", "moved")

    assert main(["resume", "moved/out", "data.n=50"]) == 2
    assert "sweep over both: data.n=40,50" in capsys.readouterr().err
    assert main(["resume", "moved/out", "data.p=4", "replications=2", "--dry-run"]) == 0
    assert "Left to do: 12 of 18 tasks" in capsys.readouterr().out
    assert main(["resume", "moved/out", "data.p=4", "replications=2"]) == 0
    assert main(["resume", "moved/out", "data=linear,dunson"]) == 0
    grown, at_once = open_study("moved/out"), open_study("at_once")
    xr.testing.assert_equal(
        grown.draws.transpose(*at_once.draws.dims), at_once.draws.transpose(*at_once.draws.dims)
    )
    assert not Path("project").exists() and os.getcwd() == str(tmp_path)

    first, *_, last = grown.history
    assert "data.p=2,3" in first["command"] and last["working_folder"] == str(tmp_path / "moved")
    assert len(first["git"]["commit"]) == 40 and first["versions"]["numpy"] == np.__version__
    assert first["config_dir"].endswith("conf") and grown.machines.total() == 12


def test_drop_removes_settings_from_the_folder_and_from_mlflow(run, database, capsys):
    assert run("model=toy,normal", "data.p=2,3", "replications=1", "tracking=mlflow") == 0
    before = files()
    assert main(["drop", "out", "model=tyo"]) == 2 and main(["drop", "out", "model=toy", "--dry-run"]) == 0
    assert files() == before
    capsys.readouterr()
    assert main(["drop", "out", "model=toy", "data.p=3,7"]) == 0
    assert "model=toy data.p=3: 1 replication(s), 2 chain(s)" in capsys.readouterr().out
    assert main(["resume", "out"]) == 0
    study = open_study("out")
    assert len(study.settings) == 3 and not [path for path in files() if "toy,data.p=3" in str(path)]
    assert set(xr.open_datatree("out/draws.zarr", engine="zarr").children) == {
        one.name for one in study.settings
    }
    labels = [setting.label + ending for setting in study.settings for ending in ("", " r0")]
    assert mlflow_runs(database)[1].keys() == {"out", *labels}


def test_keep_and_prune_agree_and_what_is_gone_raises(run, capsys):
    assert run("output=all") == 0 and run("keep=thinned", "keep_every=4", "output=thinned") == 0
    shutil.copytree("all", "out")
    assert run("keep=metrics") == 2 and "sbart-dist prune" in capsys.readouterr().err
    assert main(["prune", "out", "keep=thinned", "keep_every=4"]) == 0
    assert_same_results("out", "thinned")
    whole, thinned = open_study("all"), open_study("out")
    xr.testing.assert_equal(thinned.draws, whole.draws.isel(draw=slice(0, None, 4)))
    xr.testing.assert_equal(xr.open_datatree("out/draws.zarr", engine="zarr"), thinned.tree.compute())
    assert thinned.metrics.equals(whole.metrics) and thinned.setting().posterior(0).n_draws == 10
    with pytest.raises(InputError, match="the rest are gone"):
        open_study("all", "out").draws.flag.compute()
    assert main(["prune", "out", "keep=thinned", "keep_every=6"]) == 2

    assert main(["prune", "out", "keep=metrics"]) == 0
    assert main(["resume", "out", CPU, "replications=3"]) == 0  # the chains run again for it
    study = open_study("out")
    assert study.metrics.tv[:2].equals(whole.metrics.tv) and (study.metrics.cpu > 0).all()
    assert {path.suffix for path in files()} == {".json", ".lock"}
    for read in (lambda: study.draws, lambda: study.tree, study.select, lambda: study.setting().posterior(0)):
        with pytest.raises(InputError, match="are gone"):
            read()
    assert main(["report", "out"]) == 0 and "are gone" in Path("out/report.html").read_text()
    before = chain_files()
    assert run() == 0 and chain_files() == before


def test_a_chain_takes_few_files_and_the_estimate_knows_how_many(run, capsys):
    many = ["mcmc.chains=1", "replications=70", "model.ballast=300"]
    assert run(*many, "--estimate") == 0 and not Path("out").exists()
    size, count = re.search(
        r"([\d.]+) (?:kB|MB) of disk, (\d+) files", printed := capsys.readouterr().out
    ).groups()
    assert run(*many) == 0
    assert len(files()) < 3 * 70 and int(count) == pytest.approx(len(files()), rel=0.1)
    stored = sum(path.stat().st_size for path in files())
    assert float(size) * (1e6 if " MB " in printed else 1e3) == pytest.approx(stored, rel=0.3)
    xr.testing.assert_equal(
        xr.open_zarr("out/draws.zarr", group="default/posterior"), open_study("out").select()
    )


def test_until_adds_replications_by_the_scores_alone(run, capsys):
    command = ["model=normal", "model.spread=0.2,1", "replications=4", "until.se.log_density=0.05"]
    assert run(*command, "until.max_replications=8") == 0
    assert "at the cap of 8" in capsys.readouterr().err
    assert main(["resume", "out", "until.max_replications=40"]) == 0
    assert run(*command, "until.max_replications=40", "output=at_once") == 0
    assert_same_results("out", "at_once")
    noisy, steady = open_study("out").summary.itertuples()
    assert noisy.replications == 40 and 4 < steady.replications < 40 and steady.log_density_se <= 0.05
