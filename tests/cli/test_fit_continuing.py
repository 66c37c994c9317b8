"""`fit` and `resume` on a folder that already holds chains, and on a cluster."""

import itertools
import os
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sbart_dist import SBARTDensity
from sbart_dist.cli import main
from sbart_dist.cli.fits.fit import resume
from sbart_dist.errors import InputError
from sbart_dist.estimator import fitting
from sbart_dist.estimator.progress import ChainProgress

TINY = ["model.n_trees=2", "model.network=false", "mcmc.chains=2", "mcmc.warmup=40", "mcmc.thin=1"]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("table") / "table.csv"
    columns = {"x": rng.random(50), "kind": rng.choice(["a", "b"], 50), "same": 1, "y": rng.normal(size=50)}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def fit(table, folder, *overrides):
    return main(["fit", str(table), "--target", "y", "--output", str(folder), *TINY, *overrides])


@pytest.fixture(scope="module")
def long_run(table):
    assert fit(table, table.parent / "long", "mcmc.draws=300") == 0
    return SBARTDensity.load(table.parent / "long").posterior_


def test_more_draws_continue_the_folder_s_chains(table, long_run, tmp_path, capsys):
    copy = tmp_path / "copy.csv"
    copy.write_bytes(table.read_bytes())
    assert fit(copy, tmp_path / "fit", "mcmc.draws=10") == fit(copy, tmp_path / "fit", "mcmc.draws=20") == 0
    assert "continued, from iteration 50" in capsys.readouterr().out
    copy.unlink()
    assert main(["resume", str(tmp_path / "fit"), "mcmc.draws=300"]) == 0
    assert "continued, from iteration 60" in capsys.readouterr().out
    xr.testing.assert_identical(SBARTDensity.load(tmp_path / "fit").posterior_, long_run)


def test_a_fit_that_holds_only_some_rows_resumes_from_its_unchanged_file(
    table, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(fitting, "_KEPT_ROWS", 20)
    copy = tmp_path / "copy.csv"
    copy.write_bytes(table.read_bytes())
    assert (
        fit(copy, tmp_path / "fit", "mcmc.draws=10") == resume(str(tmp_path / "fit"), ["mcmc.draws=12"]) == 0
    )
    assert "continued" in capsys.readouterr().out
    copy.write_text(table.read_text() + "0.5,a,1,0.5\n")
    with pytest.raises(InputError, match="has changed"):
        resume(str(tmp_path / "fit"), ["mcmc.draws=14"])


@pytest.mark.parametrize(
    ("stop", "at", "has_draws"), [(signal.SIGTERM, 10, False), (signal.SIGINT, 200, True)]
)
def test_an_interrupted_fit_is_taken_up(table, long_run, tmp_path, monkeypatch, capsys, stop, at, has_draws):
    after, arrivals = ChainProgress.after, itertools.count(1)

    def interrupted(chain, iteration, *arguments):
        if chain.iteration < at <= iteration and next(arrivals) == 2:  # on a busy machine one chain lags
            os.kill(os.getpid(), stop)
        return after(chain, iteration, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ChainProgress, "after", interrupted)
        assert fit(table, tmp_path, "mcmc.draws=300", "--jobs", "1") == 130
    assert "sbart-dist resume" in capsys.readouterr().err
    assert (main(["predict", str(tmp_path), str(table)]) == 0) == has_draws
    assert resume(str(tmp_path), []) == 0 and "continued" in capsys.readouterr().out
    xr.testing.assert_identical(SBARTDensity.load(tmp_path).posterior_, long_run)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.zarr"]


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws_and_predictions(table, long_run, tmp_path, capsys):
    assert fit(table, tmp_path, "mcmc.draws=300", "cluster.workers=2") == 0
    xr.testing.assert_identical(SBARTDensity.load(tmp_path).posterior_, long_run)
    printed = []
    for overrides in ([], ["cluster.workers=1"]):
        capsys.readouterr()
        assert main(["predict", str(tmp_path), str(table), *overrides]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] and len(printed[0].splitlines()) == 51
