import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sbart_dist import SBARTDensity
from sbart_dist.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

TINY = [
    "model.n_trees=4",
    "model.base_trees=3",
    "mcmc.chains=2",
    "mcmc.warmup=20",
    "mcmc.draws=8",
    "mcmc.thin=1",
    "seed=3",
]
RNG = np.random.default_rng(0)
HOUSES = pd.DataFrame(
    {
        "price": RNG.lognormal(5, 0.5, 80).round(2),
        "area": np.where(np.arange(80) % 10, RNG.uniform(30, 200, 80).round(1), np.nan),
        "city": RNG.choice(["Zürich", "Köln"], 80),
        "zip": RNG.choice([8001, 50667, 1010], 80),
        "owner": [f"=owner {k}" for k in range(80)],
    }
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("houses")
    HOUSES.to_csv(folder / "houses.csv", index=False, na_rep="-999")
    flags = ["--target", "Price", "--categorical", "zip", "--missing", "-999", "--output", f"{folder}/fit"]
    assert main(["fit", f"{folder}/houses.csv", *flags, *TINY]) == 0
    return folder


@pytest.fixture(scope="module")
def expected():
    X = HOUSES[["area", "city", "zip"]].astype({"zip": "category"})
    model = SBARTDensity(4, base_trees=3, chains=2, warmup=20, draws=8, thin=1, random_state=3)
    return model.fit(X, HOUSES["price"]).predict_summary(X)


def test_a_new_process_predicts_what_the_estimator_does(home, expected):
    command = [sys.executable, "-m", "sbart_dist.cli", "predict", home / "fit", "/dev/stdin"]
    piped = (home / "houses.csv").read_text("utf-8")
    result = subprocess.run(command, input=piped, capture_output=True, encoding="utf-8", check=True)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.stdout)), expected)
    assert result.stderr == ""


def test_a_file_saved_another_way_gives_the_same_predictions(home, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("sbart_dist.cli.fits.predict._ROWS_PER_CHUNK", 32)
    other = HOUSES.drop(columns="price").iloc[:, ::-1].rename(columns=str.upper)
    (tmp_path / "neu.csv").write_text(
        "Häuser\n\n" + other.to_csv(sep=";", decimal=",", index=False), "cp1252"
    )
    flags = ["--output", f"{tmp_path}/out.csv", "--keep", "owner", "--quantiles", "0.5", "--above", "150"]
    assert main(["predict", f"{home}/fit", f"{tmp_path}/neu.csv", *flags]) == 0
    found = pd.read_csv(tmp_path / "out.csv")
    assert list(found) == ["OWNER", "mean", "sd", "q0.5", "p_above_150"]
    np.testing.assert_allclose(found["q0.5"], expected["q0.5"])
    assert found["OWNER"].tolist() == ("'" + HOUSES["owner"]).tolist()
    assert ((found["p_above_150"] > 0.5) == (found["q0.5"] > 150)).mean() > 0.95


def test_fit_says_how_it_read_each_column_and_whether_it_converged(home, tmp_path, capsys):
    arguments = ["fit", f"{home}/houses.csv", "--target", "price", "--output", f"{tmp_path}/fit", *TINY]
    assert main([*arguments, "model=paper", "--dry-run"]) == 0
    assert not (tmp_path / "fit").exists()
    assert main([*arguments, "model=paper"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for words in (
        "price target number",
        "area predictor number -999 to",
        "owner ignored",
        "Use model=paper_sparse",
    ):
        assert words in printed
    assert SBARTDensity.load(tmp_path / "fit").base == "linear"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--target", "prise"], "did you mean 'price'"),
        (["--target", "city"], "'city' is not a number"),
        (["model.n_tree=5"], "model.n_trees"),
        (["model.n_trees=5,10"], "one value for each key"),
        (["model.upper=100"], "'price' is above upper=100"),
        (["data.p=5"], "not an override of a fit"),
        (["--output", "."], "holds something other than a fit"),
    ],
)
def test_fit_refuses_bad_input_before_any_work(home, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(home)
    assert main(["fit", "houses.csv", "--target", "price", "--output", "refused", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (home / "refused").exists()


@pytest.mark.parametrize(
    ("content", "output", "message"),
    [
        ("area,city\n50,Köln\n", "old.csv", "no column 'zip'"),
        ("area,city,zip\n50,Köln,1010\nbig,Köln,1010\n", "old.csv", "line 3, column 'area'"),
        ("area,city,zip\ninf,Köln,1010\n", "old.csv", "infinite value, at line 2"),
        ("area,city,zip\n50,Köln,1010\n", "new.csv", "is the input file"),
    ],
)
def test_a_refused_prediction_leaves_files_as_they_were(home, tmp_path, capsys, content, output, message):
    files = {"old.csv": "earlier results", "new.csv": content}
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert main(["predict", f"{home}/fit", f"{tmp_path}/new.csv", "--output", f"{tmp_path}/{output}"]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_text("utf-8") for path in tmp_path.iterdir()} == files


def test_an_unseen_level_is_noted_apart_from_the_output(home, tmp_path, capsys):
    (tmp_path / "new.csv").write_text("area,city,zip\n50,Rome,1010\n")
    assert main(["predict", f"{home}/fit", f"{tmp_path}/new.csv"]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("'Rome'") == 1
    assert np.isfinite(pd.read_csv(io.StringIO(printed.out))).all(axis=None)
