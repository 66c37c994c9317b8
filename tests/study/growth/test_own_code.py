"""The user's own simulation, estimator and metrics, and what happens when they are edited."""

import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from study_helpers import chain_files, mlflow_runs

from sbart_dist import InputError, open_study
from sbart_dist.cli import main
from sbart_dist.targets.fingerprints import code_of

SOURCE = """
import warnings
import numpy as np
from scipy.stats import norm
from sbart_dist.data.simulations import Linear

def log(word):
    with open(__file__ + ".log", "a") as file:
        print(word, file=file)

class Line(Linear):
    def density(self, x, y):
        return norm.pdf(y, 1 + 2 * x[:, [0]] - x[:, [1]], 0.5)

class Flat:
    def __init__(self, spread):
        self.spread = spread

    def fit(self, X, y):
        log("fit")
        self.normal = norm(y.mean(), y.std())

    def predict_density(self, X, grid):
        return 1 * np.tile(self.normal.pdf(grid), (len(X), 1))

def median_error(fit, data):
    log("median")
    return abs(fit.quantiles(data.X_test, [0.5])[:, 0] - data.y_test).mean()

def training(fit, data, rows):
    warnings.warn("in sample")
    return {"mean": fit.mean(data.X[:rows]).mean(), "90%": fit.cdf(data.X[:rows], [0.9]).mean()}
"""


class Module:
    def __init__(self):
        self.name = f"own_{uuid.uuid4().hex}"  # the shared workers keep what they import
        self.file = Path(f"{self.name}.py")
        self.file.write_text(SOURCE)
        Path("model").mkdir()
        self.estimator = ["model=normal", f"model._target_={self.name}.Flat"]

    def edit(self, old, new):
        assert old in self.file.read_text()
        self.file.write_text(self.file.read_text().replace(old, new))

    def calls(self):
        words = (log := Path(f"{self.file}.log")).read_text().split()
        log.write_text("")
        return {word: words.count(word) for word in words}

    def metric(self, name):
        return f"+metrics.{name}._target_={self.name}.{name}"


@pytest.fixture
def own(run):
    return Module()


def test_a_metric_added_to_a_finished_study_is_computed_from_its_draws(run, own, database):
    assert run("tracking=mlflow") == 0
    before, scores = chain_files(), open_study("out").metrics
    Path("out/report.html").write_text("<footer>Written by sbart-dist 0.1.</footer>")
    assert main(["resume", "out", own.metric("median_error")]) == 0
    study = open_study("out")
    assert chain_files() == before and study.metrics.drop(columns="median_error").equals(scores)
    assert not Path("out/report.html").exists()
    data, posterior = study.setting().data(1), study.setting().posterior(1)
    assert (
        study.metrics.median_error[1]
        == abs(posterior.quantiles(data.X_test, [0.5])[:, 0] - data.y_test).mean()
    )
    assert (
        mlflow_runs(database)[1]["default r1"].data.metrics["median_error"] == study.metrics.median_error[1]
    )

    assert run("replications=3") == 0  # the metric stays with the study
    assert own.calls() == {"median": 3} and open_study("out").summary.median_error_se.item() > 0
    own.edit("return abs(", "return 2 * abs(")
    assert run("replications=3") == 2 and run("replications=3", "--redo-changed") == 0
    assert open_study("out").metrics.median_error[1] == 2 * study.metrics.median_error[1]
    assert before.items() < chain_files().items()
    assert main(["resume", "out", "~metrics.median_error"]) == 0
    assert "median_error" not in open_study("out").metrics


def test_an_estimator_is_fitted_again_only_if_a_metric_needs_it(run, own, capsys):
    assert run(*own.estimator) == 0 and own.calls() == {"fit": 2}
    assert main(["resume", "out", own.metric("median_error")]) == 0 and own.calls() == {"median": 2}
    training = [own.metric("training"), "metrics.training.rows=5"]
    assert main(["resume", "out", *training]) == 0 and own.calls() == {"fit": 2}
    assert "2 in 2 replications: UserWarning: in sample" in capsys.readouterr().out
    assert run(*own.estimator, own.metric("median_error"), *training, "output=at_once") == 0
    later, at_once = open_study("out"), open_study("at_once")
    columns = ["median_error", "training_mean", "training_90_", "warning_count"]
    assert later.metrics[columns].equals(at_once.metrics[columns])
    assert later.metrics.training_mean[0] == pytest.approx(later.setting().data(0).y.mean(), abs=1e-3)
    assert later.task_warnings.to_numpy().tolist() == [["default", "UserWarning: in sample", 2, 2]]


def test_a_failing_metric_costs_no_fit(run, own, capsys):
    own.edit("- data.y_test).mean()", "- data.y_test)")
    assert run(*own.estimator, own.metric("median_error")) == 1
    assert "median_error gave shape (10,)" in capsys.readouterr().out and len(open_study("out").metrics) == 2
    own.edit("- data.y_test)", "- data.y_test).mean()")
    assert run(*own.estimator) == 0 and own.calls()["fit"] == 2
    assert open_study("out").metrics.median_error.notna().all()


def test_edited_code_is_refused_until_it_is_redone_or_accepted(run, own, capsys):
    Path("model/flat.yaml").write_text(f"{{_target_: {own.name}.Flat, spread: 1}}")
    Path("model/toy.yaml").write_text("_target_: toy_methods.ToySampler")
    command = ["--config-dir", ".", "model=toy,flat", f"data._target_={own.name}.Line"]
    assert run(*command) == 0
    first, before = open_study("out").metrics, chain_files()

    own.edit("y.std())", "2 * y.std())")
    assert run(*command, "replications=3") == 2 and main(["resume", "out", "--dry-run"]) == 2
    assert capsys.readouterr().err.count(f"the code of {own.name}.Flat has changed") == 2
    assert run(*command, "--redo-changed") == 0 and chain_files() == before
    assert (open_study("out").metrics.tv > first.tv).tolist() == [False, False, True, True]

    own.edit("x[:, [1]], 0.5)", "x[:, [1]], 1 / 2)")
    with pytest.raises(InputError, match="Line has changed"):
        open_study("out").settings[0].data(0)
    assert main(["report", "out", "--setting", "model=flat"]) == 0
    assert (
        "Line has changed" in capsys.readouterr().err
        and "Line has changed" in Path("out/report.html").read_text()
    )
    own.calls()
    assert main(["resume", "out", "--accept-changed"]) == 0 and run(*command) == 0
    assert own.calls() == {} and np.isfinite(open_study("out").settings[0].data(0).truth).all()


def test_a_density_with_too_much_mass_fails(run, own, capsys):
    own.edit("return 1 * np.tile", "return 2 * np.tile")
    assert run(*own.estimator, "replications=1") == 1
    assert "its mass is 2.00" in capsys.readouterr().out and open_study("out").metrics.empty


@pytest.mark.parametrize(
    ("file", "old", "new", "is_a_change"),
    [
        ("top", "def other(): pass", "def other(): return 1", False),
        ("top", '"""A docstring."""', '"""Another."""  # and a comment', False),
        ("top", "size = 9", "size = 8", False),  # the class has a parameter of that name
        ("top", "SCALE = 2", "SCALE = 3", True),
        ("top", "TABLE['a'] = 1", "TABLE['a'] = 2", True),
        ("top", "import sqrt", "import exp as sqrt", True),
        ("parts/base", "return 1", "return 2", True),
        ("parts/base", "unused = 1", "unused = 2", False),
        ("parts/inner", "SHIFT = 0", "SHIFT = 1", True),
        ("late", "VALUE = 0", "VALUE = 1", True),
    ],
)
def test_a_fingerprint_covers_just_what_the_class_reaches(tmp_path, file, old, new, is_a_change):
    files = {
        "top": "from math import sqrt\nimport parts.base\nSCALE = 2\nTABLE = {}\nTABLE['a'] = 1\nsize = 9\n"
        'def other(): pass\nclass Mine(parts.base.Base):\n    """A docstring."""\n'
        "    def f(self, size):\n        import late\n        return sqrt(size * SCALE * TABLE['a'] + late.VALUE)\n",
        "parts/__init__": "",
        "parts/base": "from .inner import *\nunused = 1\nclass Base:\n    def g(self): return 1 + SHIFT\n",
        "parts/inner": "SHIFT = 0\n",
        "late": "VALUE = 0\n",
    }
    (tmp_path / "parts").mkdir()
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)
    before = code_of("top.Mine", [str(tmp_path)]).fingerprint
    assert old in files[file]
    (tmp_path / f"{file}.py").write_text(files[file].replace(old, new))
    assert (code_of("top.Mine", [str(tmp_path)]).fingerprint != before) == is_a_change
    assert "top" not in sys.modules
