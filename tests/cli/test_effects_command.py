import io

import numpy as np
import pandas as pd
import pytest

from sbart_dist import SBARTDensity, report
from sbart_dist.cli import main

RNG = np.random.default_rng(0)
ROWS = 150
PEOPLE = pd.DataFrame(
    {
        "edu": RNG.integers(10, 18, ROWS),
        "group": RNG.choice(["=a_b", "c, $d^$"], ROWS),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(365, size=ROWS), "D"),
    }
)
COST = np.where(RNG.random(ROWS) < 0.3, 0, np.exp(RNG.normal(0.2 * PEOPLE.edu - 2, 0.3)))
NUMBERS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def model():
    with pytest.warns(UserWarning):  # so few draws cannot converge
        return SBARTDensity(5, chains=2, warmup=80, draws=10, thin=1).fit(PEOPLE, COST)


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("effects") / "fit"
    model.save(path)
    return str(path)


def test_the_table_holds_the_estimators_contrasts(model, folder, tmp_path, capsys):
    flags = "--vary edu=12,16 --by group --quantiles 0.5,0.9 --above 3"
    assert main(["effects", folder, *flags.split(), "--output", str(tmp_path / "table.csv")]) == 0
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table.statistic) == ["mean", "q0.5", "q0.9", "p_above_3"] * 2
    assert table.group[0] == "'=a_b"
    expected = model.contrast(None, "edu", (12, 16), by="group", kind="quantile", level=0.9)
    np.testing.assert_allclose(table[table.statistic == "q0.9"][NUMBERS], expected[NUMBERS])
    assert "edu=16 - edu=12" in capsys.readouterr().out


def test_a_file_gives_the_population_its_groups_and_weights(model, folder, tmp_path, capsys):
    rows = PEOPLE[:40].drop(columns="edu").assign(site=["n", "s"] * 20, w=np.arange(40))
    rows.to_csv(tmp_path / "rows.csv", index=False)
    flags = "--vary edu=12,30 --averages --by site --weight w --above 3 --format csv"
    assert main(["effects", folder, str(tmp_path / "rows.csv"), *flags.split()]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("edu=30 is outside") == 1
    table = pd.read_csv(io.StringIO(printed.out)).query("statistic == 'mean' and edu == 12")
    expected = model.average(rows, {"edu": 12}, "site", sample_weight=rows.w)
    np.testing.assert_allclose(table[NUMBERS], expected[NUMBERS])


@pytest.mark.parametrize("kind", ["densities", "quantiles", "dependence"])
def test_latex_and_plots_take_any_text(folder, tmp_path, kind):
    files = ["--output", str(tmp_path / "t.tex"), "--plot", str(tmp_path / "p.png"), "--plot-kind", kind]
    assert main(["effects", folder, "--vary", 'group==a_b,"c, $d^$"', *files]) == 0
    assert r"group=c, \$d\textasciicircum{}\$ - group==a\_b & mean & $" in (tmp_path / "t.tex").read_text()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_the_plots_show_the_tables_numbers(model):
    [axes] = report.plot_quantile_effects(model, "edu", (12, 16), [0.6, 0.9]).axes
    table = model.contrast(None, "edu", (12, 16), kind="quantile", level=[0.6, 0.9])
    np.testing.assert_allclose(axes.lines[0].get_xydata(), table[["level", "estimate"]])
    [axes] = report.plot_partial_dependence(model, "edu", [0.6, 0.9]).axes
    table = model.average(at={"edu": range(10, 18)}, kind="quantile", level=0.9)
    np.testing.assert_allclose(axes.lines[1].get_xydata(), table[["edu", "estimate"]])
    [axes] = report.plot_average_densities(model, "edu", [12]).axes
    (y, density), mass = axes.lines[0].get_data(), axes.lines[1].get_ydata()[0]
    assert np.trapezoid(np.nan_to_num(density), y) + mass == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary educ=1,2", "the predictors are 'edu'"),
        ("--vary group=x,y", "its levels are"),
        ("--vary edu=12", "needs two values"),
        ("--vary day=soon,later", "takes a date"),
        ("--vary edu=12,16 --plot plot.doc", "must end in"),
    ],
)
def test_bad_flags_are_named(folder, flags, message, capsys):
    assert main(["effects", folder, *flags.split()]) == 2
    assert message in capsys.readouterr().err
