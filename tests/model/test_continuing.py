"""Automatic lengths, warm starts and interruptions. However a run is cut up, its draws are the same."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from sbart_dist import SBARTDensity
from sbart_dist.estimator.progress import ChainProgress
from sbart_dist.model import lengths

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RNG = np.random.default_rng(0)
X = RNG.random((40, 2))
Y = X[:, 0] + RNG.normal(0, 0.3, 40)
SMALL = {"n_trees": 2, "network": False, "chains": 2}
FIXED = SMALL | {"warmup": 20, "draws": 10, "thin": 2}
AUTO = SMALL | {"draws": 20}


@pytest.fixture
def short_presets(monkeypatch):
    monkeypatch.setattr(lengths, "_PRESETS", ((20, 1), (24, 2), (32, 3), (50, 5)))
    monkeypatch.setattr(lengths, "_JUDGED_DRAWS", 20)


@pytest.fixture
def iterations(monkeypatch):
    """Counts the iterations that are run, and presses Ctrl-C once they pass `limit`."""
    count, after = {"run": 0, "limit": np.inf}, ChainProgress.after

    def counted(chain, iteration, *rest):
        if count["run"] >= count["limit"]:
            count["limit"] = np.inf
            raise KeyboardInterrupt
        count["run"] += iteration - chain.iteration
        return after(chain, iteration, *rest)

    monkeypatch.setattr(ChainProgress, "after", counted)
    return count


def assert_same_fit(one, other):
    xr.testing.assert_identical(one.posterior_, other.posterior_)
    xr.testing.assert_identical(one.sample_stats_, other.sample_stats_)
    assert (one.diagnostics_, one.schedule_, one.notes_) == (
        other.diagnostics_,
        other.schedule_,
        other.notes_,
    )


def test_an_easy_table_stops_early_with_four_chains_of_a_thousand_draws():
    model = SBARTDensity(2, network=False).fit(X, Y)
    assert (model.posterior_.sizes["chain"], model.posterior_.sizes["draw"]) == (4, 1000)
    assert model.stop_reason_ == "converged" and "met their targets" in model.notes_[-1]
    assert model.diagnostics_["median_rhat"] <= 1.05 and model.diagnostics_["ess"] >= 100
    assert (
        model.sample_stats_.sizes["iteration"]
        == model.schedule_.iterations
        < lengths.Lengths().presets(40)[-1].schedule.iterations
    )


def test_lengthening_keeps_the_draws_of_one_long_chain_and_says_that_the_budget_ended(short_presets):
    with pytest.warns(ConvergenceWarning, match="budget has ended.*Raise max_iterations"):
        model = SBARTDensity(**AUTO, target_ess=1e6).fit(X, Y)
    assert (model.stop_reason_, model.schedule_.warmup, model.schedule_.thin) == ("budget", 50, 5)
    every = SBARTDensity(**SMALL, warmup=20, draws=130, thin=1).fit(X, Y).posterior_["gamma"]
    kept = lengths.Lengths(draws=20).presets(len(X))[-1].kept
    np.testing.assert_array_equal(model.posterior_["gamma"], every[:, kept - 21])


@pytest.mark.parametrize(
    ("first", "change"),
    [
        (FIXED, {"draws": 25}),
        (FIXED, {"thin": 4, "chains": 3}),
        (AUTO | {"target_ess": 1e6}, {"draws": 30}),
        (AUTO | {"target_ess": 1e6, "max_iterations": 70}, {"max_iterations": 200}),
    ],
)
def test_a_warm_start_from_a_saved_fit_equals_one_long_run(
    short_presets, iterations, tmp_path, first, change
):
    SBARTDensity(**first).fit(X, Y).save(tmp_path)
    continued = SBARTDensity.load(tmp_path).set_params(warm_start=True, **change).fit(X, Y)
    assert iterations["run"] == continued.chains * continued.schedule_.iterations
    assert_same_fit(continued, SBARTDensity(**first | change).fit(X, Y))


@pytest.mark.parametrize(("change", "y"), [({"warmup": 30}, Y), ({"draws": 5}, Y), ({}, Y[::-1])])
def test_chains_that_cannot_be_continued_are_run_again_with_a_warning(change, y):
    model = SBARTDensity(**FIXED, warm_start=True).fit(X, Y)
    with pytest.warns(UserWarning, match="run again"):
        model.set_params(**change).fit(X, y)
    assert_same_fit(model, SBARTDensity(**FIXED | change).fit(X, y))


def test_a_fit_of_format_1_is_run_again_with_a_warning(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "store/format_1.zip", tmp_path)
    model = SBARTDensity.load(tmp_path / "fit").set_params(warm_start=True, draws=9)
    with pytest.warns(UserWarning, match="format 1"):
        assert model.fit(*model.training_data_).posterior_.sizes["draw"] == 9


@pytest.mark.parametrize("settings", [FIXED | {"draws": 200}, AUTO | {"target_ess": 1e6}])
def test_ctrl_c_leaves_a_usable_fit_and_loses_no_iteration(short_presets, iterations, settings):
    iterations["limit"] = 170
    model = SBARTDensity(**settings)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, Y)
    assert model.stop_reason_ == "interrupted" and np.isfinite(model.predict(X)).all()
    model.fit(X, Y)
    assert iterations["run"] == 2 * model.schedule_.iterations
    assert_same_fit(model, SBARTDensity(**settings).fit(X, Y))
