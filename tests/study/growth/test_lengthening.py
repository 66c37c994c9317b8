import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from study_helpers import as_run_directly, assert_same_results, chain_files

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.model.interface import Schedule
from sbart_dist.model.lengths import Lengths
from sbart_dist.targets.methods import sampler_of


@pytest.mark.parametrize("model", [["model=default", "model.n_trees=3"], ["model=dp_mixture"]], ids=str)
def test_a_lengthened_chain_equals_one_long_run(run, model):
    assert run(*model, "mcmc.thin=2", "replications=1", "mcmc.draws=7") == 0
    assert main(["resume", "out", "mcmc.draws=15"]) == 0
    setting = open_study("out").setting()
    for name, values in as_run_directly(setting, replication=0, chain=1)[2].draws.items():
        np.testing.assert_array_equal(setting.draws[name][0, 1], values)


def test_lengthening_runs_only_the_new_iterations(run, capsys):
    """A chain takes its worker down after 35 iterations, which a second run from the start would reach."""
    assert run("model.lifetime=35") == 0 and run("model.lifetime=35", "mcmc.draws=45") == 0
    setting = open_study("out").setting()
    sampler_of(setting).lifetime = None
    block = as_run_directly(setting, replication=1, chain=0)[2]
    np.testing.assert_array_equal(setting.draws["count"][1, 0], block.draws["count"])
    np.testing.assert_array_equal(setting.stats.rejected[1, 0], block.stats["rejected"])
    xr.testing.assert_equal(
        xr.open_datatree("out/draws.zarr", engine="zarr"), open_study("out").tree.compute()
    )

    before = chain_files()
    assert run("model.lifetime=35") == 0 and chain_files() == before
    assert "keeps the 45 draws" in capsys.readouterr().err


def test_a_lengthening_that_fails_loses_nothing_and_can_be_taken_back(run, tmp_path):
    fault = f"model.fail_while='{tmp_path / 'fault'}'"
    assert run(fault) == 0
    shutil.copytree("out", "short")
    (tmp_path / "fault").touch()
    assert run(fault, "mcmc.draws=40") == 1
    draws = open_study("out").select().coefficient
    xr.testing.assert_equal(draws[:, :, :20], open_study("short").select().coefficient)
    assert draws[:, :, 20:].isnull().all() and open_study("out").setting().posterior(0).n_draws == 40
    assert run(fault) == 0
    assert_same_results("out", "short")


def test_resume_puts_a_larger_budget_beside_the_default_one(run, capsys):
    assert run("mcmc=auto", "mcmc.warmup=auto", "mcmc.thin=auto", "mcmc.draws=1000", "replications=1") == 0
    assert main(["resume", "out", "mcmc.max_iterations=20000"]) == 2
    assert "sweep over both: mcmc.max_iterations=null,20000" in capsys.readouterr().err
    assert main(["resume", "out", "mcmc.max_iterations=null,20000"]) == 0
    assert [setting.value("mcmc.max_iterations") for setting in open_study("out").settings] == [None, 20000]


def test_auto_gives_each_replication_the_length_that_it_needs(run, capsys):
    auto = ["mcmc=auto", "mcmc.warmup=auto", "mcmc.thin=auto", "mcmc.draws=1000", "mcmc.max_iterations=4000"]
    assert run(*auto, "model.memory=0.0,0.999", "replications=1") == 0
    assert "The budget ended" in capsys.readouterr().out
    assert main(["resume", "out", "mcmc.draws=1010"]) == 0
    study = open_study("out")
    presets = Lengths(max_iterations=4000).presets(40)
    assert study.metrics.converged.tolist() == [1, 0] and len(presets) == 3
    assert study.metrics.iterations.tolist() == [
        preset.with_draws(1010).schedule.iterations for preset in presets[::2]
    ]

    slow = study.settings[1]
    seed, data = json.loads(Path(f"out/chains/{slow.name}/0.0.json").read_text())["seed"], slow.data(0)
    last = presets[-1].with_draws(1010)
    every = (
        sampler_of(slow)
        .start(data.X, data.y, Schedule(500, 5000, 1), seed)
        .advance(10**6)
        .draws["coefficient"]
    )
    np.testing.assert_array_equal(slow.draws.coefficient[0, 0], every[last.kept - 501])
    assert (
        slow.schedule(0)["thin"] == 3
        and slow.stats.rejected[0, 0].notnull().sum() == last.schedule.iterations
    )
