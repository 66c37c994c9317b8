"""The cubes, `map`, several studies at once, and estimands."""

import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist import InputError, open_study, report
from sbart_dist.cli import main
from sbart_dist.results.estimands import performance


def test_the_cubes_place_ragged_and_missing_cells(run):
    assert run("model=toy,normal", "data.p=3,2", "model.ballast=2,4") == 0
    assert run("data.p=2", "model.ballast=2", "replications=3") == 0
    study = open_study("out")
    shutil.move("out/draws.zarr", "aside")  # building them reads no draws
    draws, scores = study.draws, study.scores
    shutil.move("aside", "out/draws.zarr")
    assert isinstance(draws.coefficient.data, da.Array) and isinstance(scores.tv.data, da.Array)
    assert scores.tv.dims == ("model", "data.p", "model.ballast", "replication")
    np.testing.assert_array_equal(scores["model.ballast"], [2, 4, np.nan])
    assert scores.tv.count() == len(study.metrics)
    for setting in study.settings:
        cell = {key: [value] for key, value in setting.values.items()}
        assert scores.tv.sel(cell).squeeze().dropna("replication").values.tolist() == [
            one["tv"] for one in setting.scores.values()
        ]
        for name in ("coefficient", "count") if setting.chains else ():
            values = draws[name].sel(cell).squeeze().to_numpy()
            np.testing.assert_array_equal(values[~np.isnan(values)], setting.draws[name].to_numpy().ravel())
    assert draws.coefficient.sel({"data.p": 2, "column": "x3"}).isnull().all()
    assert draws.flag.sel(model="normal").isnull().all()


def test_map_gives_each_fit_and_its_data_to_a_function(run):
    assert run("model=toy,normal") == 0
    study = open_study("out")
    found = study.map(
        lambda fit, data: {"score": fit.log_density(data.X_test, data.y_test).mean(), "y": data.y}
    )
    assert found[["model", "replication"]].equals(study.metrics[["model", "replication"]])
    np.testing.assert_allclose(found.score, study.metrics.log_density, rtol=1e-6)
    np.testing.assert_array_equal(found.y[3], study.settings[1].data(1).y)

    manifest = Path("out/study.json")
    manifest.write_text(manifest.read_text().replace('"kind":"address"', '"kind":"slurm"'))
    with pytest.raises(InputError, match="trust=True"):
        open_study("out").map(len)


def test_several_studies_are_paired_where_their_data_are_the_same(run):
    assert run("model=normal", "data.p=2,3", "output=a") == 0
    assert run("model=normal", "model.spread=2", "output=b") == 0
    assert run("model=normal", "seed=1", "output=c") == 0
    study = open_study("a", "b", "c")
    assert set(study.swept) == {"study", "data.p", "model.spread", "seed"} and study.status().is_complete
    (pair,) = report.paired_differences(study, "tv").itertuples()
    expected = open_study("b").metrics.tv - open_study("a").metrics.tv[:2]
    assert (pair.Index, pair.pairs) == ("b/default", 2) and pair.difference == pytest.approx(expected.mean())
    assert main(["report", "a", "b", "--setting", "b/default"]) == 0
    assert "Paired comparisons" in Path("report.html").read_text()


def test_estimands_have_their_true_values_and_posterior_intervals(run):
    estimands = [
        "estimands.q={kind:quantile,level:0.9,x:{x1:0.25}}",
        "estimands.tail={kind:exceedance,threshold:2,x:{x1:1,x2:0}}",
        "estimands.effect={kind:mean,x:{x1:0.9,x2:0.1},minus:{x:{x1:0.2}},interval:0.5}",
    ]
    assert run("model=toy,normal", "mcmc.draws=100", *estimands) == 0
    study = open_study("out")
    truths = [stats.norm.ppf(0.9, 1, 0.5), stats.norm.sf(2, 3, 0.5), 1.4]
    np.testing.assert_allclose(study.estimands.truth, truths * 2, atol=1e-5)

    toy, rows = study.settings[0], pd.DataFrame({"x1": [0.9, 0.2], "x2": 0.1})
    effects = toy.posterior(1).mean_draws(rows) @ [1, -1]
    scores = toy.scores[1]
    assert scores["effect_estimate"] == pytest.approx(effects.mean())
    assert np.mean((scores["effect_lower"] < effects) & (effects < scores["effect_upper"])) == 0.5
    flat = study.estimands.iloc[-1]  # it ignores x, and has no intervals
    assert flat.bias == pytest.approx(-1.4) and np.isnan(flat.coverage)

    [axes] = report.plot_zip(study, "effect").axes
    ends = {round(segment[0, 0] + 1.4, 6) for segment in axes.collections[0].get_segments()}
    assert ends == {round(one["effect_lower"], 6) for one in toy.scores.values()}


def test_monte_carlo_errors_match_their_closed_forms_and_the_spread_of_repeated_studies():
    """Estimates are N(truth + bias, sd^2), and an interval reaches a normal width each way."""
    rng, count, bias, sd = np.random.default_rng(0), 400, 0.3, 2.0

    def study():
        estimate, reach = rng.normal(5 + bias, sd, count), rng.normal(3, 0.1, count)
        return performance(
            pd.DataFrame(
                {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach, "truth": 5}
            )
        )

    studies = pd.DataFrame([study() for _ in range(400)])
    rmse, covered = np.hypot(bias, sd), np.diff(stats.norm.cdf([-3, 3], bias, np.hypot(sd, 0.1))).item()
    closed_forms = {
        "bias": (bias, sd / np.sqrt(count)),
        "empirical_se": (sd, sd / np.sqrt(2 * (count - 1))),
        "rmse": (rmse, np.sqrt((2 * sd**4 + 4 * bias**2 * sd**2) / count) / (2 * rmse)),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / count)),
        "width": (6, 0.2 / np.sqrt(count)),
    }
    for name, (value, error) in closed_forms.items():
        assert studies[name].mean() == pytest.approx(value, abs=4 * error / np.sqrt(len(studies)))
        assert studies[f"{name}_se"].mean() == pytest.approx(error, rel=0.02)
        assert studies[name].std() == pytest.approx(error, rel=4 / np.sqrt(2 * len(studies)))
