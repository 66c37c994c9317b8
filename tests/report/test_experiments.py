"""Each experiment's config is valid, and its script reads a tiny version of it."""

import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbart_dist.study.planning.plan import make_plan
from sbart_dist.study.planning.sweep import expand

SCRIPTS = Path(__file__).parents[2] / "experiments"
SMALL = ["data.n_test=10", "data.grid_points=61"]


@pytest.fixture
def analyse(tmp_path, monkeypatch, capsys):
    """Run a script, and give what it prints and the names of its figures."""

    def run(script, *studies):
        monkeypatch.syspath_prepend(SCRIPTS)
        monkeypatch.setattr(sys, "argv", [script, *(s.path for s in studies), "--figures", str(tmp_path)])
        capsys.readouterr()
        runpy.run_path(str(SCRIPTS / f"{script}.py"), run_name="__main__")
        return capsys.readouterr().out, {file.stem for file in tmp_path.glob("*.png")}

    return run


@pytest.mark.parametrize(
    ("name", "settings"), [("table1", 4), ("sweep_p", 12), ("sweep_m", 15), ("peers", 54)]
)
def test_the_grid_is_whole(name, settings):
    if name == "peers":
        pytest.importorskip("stochtree")
        if not os.environ.get("SBART_DATA"):
            pytest.skip("SBART_DATA does not name the benchmark data")
    assert len(make_plan([f"experiment={name}"]).settings) == settings


@pytest.mark.parametrize(
    "name", ["simulation", "table1", "sweep_n", "sweep_p", "sweep_m", "meps", "choose_m"]
)
def test_the_papers_studies_run_the_papers_model_first(name):
    assert expand([f"experiment={name}"]).points[0].choices["model"] == "paper"


@pytest.mark.slow
def test_table1_is_normalised_by_the_papers_model(run_study, analyse):
    study = run_study("experiment=table1", "model=paper,default", "data.n=60", "replications=2", *SMALL)
    text, figures = analyse("table1", study)
    tv = study.metrics.groupby("model").tv.mean()
    assert "| paper | 1.00 [" in text and f"| default | {tv['default'] / tv['paper']:.2f} [" in text
    assert figures == {"table1"}


@pytest.mark.slow
def test_the_rate_is_the_slope_on_log_scales(run_study, analyse):
    study = run_study("experiment=sweep_n", "model=paper", "data.n=50,200", "replications=2", *SMALL)
    text, figures = analyse("sweeps", study)
    logs = np.log(study.metrics.hellinger).groupby(study.metrics["data.n"]).mean()
    assert f"N^{(logs[200] - logs[50]) / np.log(4):.2f} " in text and figures == {"sweep_n"}


@pytest.mark.slow
def test_the_simulation_has_its_figures(run_study, analyse):
    study = run_study("experiment=simulation", "model=paper", "data.n=60", *SMALL)
    text, figures = analyse("simulation", study)
    assert f"| paper | {study.metrics.tv[0]:.3f} |" in text
    assert figures == {"simulation_mean_paper", "simulation_densities_paper"}


@pytest.mark.slow
def test_the_trace_of_sigma_is_drawn_for_both_of_the_papers_models(run_study, analyse):
    study = run_study("experiment=sigma_trace", "data.n=60", *SMALL)
    text, figures = analyse("sigma_trace", study)
    assert f"| {study.metrics.tv[1]:.3f} |" in text.split("| paper_sparse |")[1] and figures == {
        "sigma_trace"
    }


@pytest.fixture
def survey(tmp_path):
    """Made-up women in the layout of HC-181, whose BMI falls with their degree."""
    rng, rows = np.random.default_rng(0), 150
    degree = rng.integers(1, 6, rows)
    columns = {"SEX": 2, "AGE15X": rng.integers(25, 36, rows), "BMINDX53": rng.normal(38 - 3 * degree, 2)}
    columns |= {"POVLEV15": rng.uniform(0, 600, rows), "RACEV1X": rng.integers(1, 3, rows), "HIDEG": degree}
    pd.DataFrame(columns).to_csv(tmp_path / "h181.csv", index=False)
    return f"data.path='{tmp_path / 'h181.csv'}'"


def test_meps_finds_a_planted_effect_of_education(run_study, analyse, survey):
    text, figures = analyse("meps", run_study("experiment=meps", survey, "data.grid_points=61"))
    medians = [line.split("|")[3] for line in text.splitlines() if line.startswith("| 17 minus 12 ")]
    assert len(medians) == 4 and all(float(cell.split()[0]) < -3 for cell in medians)
    assert figures == {"meps_densities", "meps_quantile_effects", "meps_coefficients"}


@pytest.mark.slow
def test_m_is_chosen_by_held_out_log_density(run_study, analyse, survey):
    study = run_study("experiment=choose_m", survey, "model.n_trees=5,10", "data.folds=2")
    best = study.metrics.groupby("model.n_trees").log_density.mean().idxmax()
    assert f"The best is M = {best}." in analyse("choose_m", study)[0]
