"""The scripts that compare methods claim no more than their intervals allow."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SCRIPTS = Path(__file__).parents[2] / "experiments"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__" if arguments else name)

    return run


@pytest.mark.parametrize(
    ("near", "result"),
    [
        ([-2.5, -3.6, -4.4], "lead"),
        ([-2.5, -3.1, -3.9], "level with near"),
        ([-1.5, -2.4, -3.6], "loss to near"),
        ([-9.0, np.nan, np.nan], "level with near"),
    ],
)
def test_a_lead_needs_an_interval_that_excludes_zero(script, near, result):
    scores = pd.DataFrame({"default": [-2.0, -3.0, -4.0], "near": near, "far": [-20.0, -21.1, -21.9]})
    assert script("peers")["comparison"](scores, "log_density")["result"] == result


def test_the_table_of_peers_shows_the_paired_difference(script, real, capsys):
    script("peers", real.path)
    means = real.metrics.groupby("model").log_density.mean()
    assert (
        f"| {means['default']:.3f} | {means['flat']:.3f} | {means['default'] - means['flat']:.3f} ["
        in capsys.readouterr().out
    )


def test_the_benchmark_is_printed_beside_the_published_scores(script, run_study, tmp_path, capsys):
    rng = np.random.default_rng(0)
    (tmp_path / "tables").mkdir()
    for name, values in (("smooth", lambda x: rng.normal(3 * x)), ("counts", lambda x: rng.poisson(3 * x))):
        x = rng.random(90)
        pd.DataFrame({"y": values(x), "x": x}).to_csv(tmp_path / f"tables/{name}.csv.gz", index=False)
    published = [
        {"dataset": name, "n": 80, "reps": 1, "metric": metric, "tabpfn25": value}
        | dict.fromkeys(["linear", "tabiclv2", "best_other_value"], 2 * value)
        for name in ("smooth", "counts")
        for metric, value in (("CRPS", 0.25), ("log_lik", -1.0))
    ]
    pd.DataFrame(published).to_csv(tmp_path / "tables/published.csv", index=False)
    where = [f"data.folder='{tmp_path}'", "data.name=smooth,counts", "data.n=80"]
    study = run_study("experiment=tables", *where, "replications=1")
    capsys.readouterr()
    script("tables", study.path, "--figures", tmp_path)
    text = capsys.readouterr().out

    ours = study.metrics[study.metrics.model == "default"]
    np.testing.assert_allclose(ours.benchmark_crps, ours.crps, rtol=0.1)
    assert ours.benchmark_coverage_90.between(0.7, 1).all()
    assert f"| **geometric mean** |  | {np.sqrt((ours.benchmark_crps / 0.25).prod()):.2f} [" in text
    assert "2.00 [2.00, 2.00]" in text and "not rerun" in text and "| R-hat | ESS |" in text
    assert (tmp_path / "tables_80.png").exists()
