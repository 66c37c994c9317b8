"""What a result's record notices: definitions, data, listed files, libraries and lengths."""

import json
import os
import sys
import uuid
from pathlib import Path

import pytest
from study_helpers import assert_same_results, chain_files

from sbart_dist import InputError, open_study
from sbart_dist.cli import main

SOURCE = """
from dataclasses import replace
from pathlib import Path
from sbart_dist.data.simulations import Linear
from toy_methods import NormalEstimator

class Rows(Linear):
    def load(self, replication, seed):
        data = super().load(replication, seed)
        return replace(data, y=data.y + (replication == 1) * float(Path("shift").read_text()))

class Method(NormalEstimator):
    harmless = 1

    def fit(self, X, y):
        if FAILING and y[0] > 1.5:
            raise RuntimeError("no fit")
        super().fit(X, y)

FAILING = False

def constant(fit, data):
    return 1.0

def sometimes(fit, data):
    return data.y[1] if data.y[1] > 1.3 else float("nan")
"""


@pytest.fixture
def module(run):
    Path(f"{(name := f'own_{uuid.uuid4().hex}')}.py").write_text(SOURCE)
    Path("shift").write_text("0")
    return name


def edit(module, old, new):
    text = Path(f"{module}.py").read_text()
    assert old in text
    Path(f"{module}.py").write_text(text.replace(old, new))


def test_a_name_has_one_definition(run, capsys):
    first, second = (
        "estimands.e={kind:mean,x:{x1:0.9},minus:{x:{x1:0.1}}}",
        "estimands.e={kind:mean,x:{x2:0.9}}",
    )
    assert run("model=normal", "data.p=2,3", first) == 0 and run("model=normal", first, "output=other") == 0
    assert run("model=normal", "data.p=4", second) == 2
    assert "e has another definition in data.p=2" in capsys.readouterr().err
    assert main(["resume", "out", second]) == 0
    assert open_study("out").metrics.e_truth.tolist() == pytest.approx([1.1] * 4, abs=0.01)
    assert open_study("out").caveats == []
    capsys.readouterr()
    assert main(["table", "out", "other"]) == 0
    assert "The definition of e differs" in capsys.readouterr().out


def test_a_definition_may_follow_its_setting(run):
    estimand = [
        "model=normal",
        "estimands.e={kind:mean,x:{x1:0.5}}",
        "estimands.e.truth=${data.p}",
        "replications=1",
    ]
    assert run(*estimand, "data.p=2,3") == 0 and main(["resume", "out", "data.p=4"]) == 0
    assert run("model=normal", "replications=1", "data.p=5") == 0
    assert open_study("out").metrics.e_truth.tolist() == [2, 3, 4, 5] and open_study("out").caveats == []


def test_only_the_corrected_replication_is_redone(run, module, capsys):
    command = [f"data._target_={module}.Rows", "replications=3"]
    assert run(*command) == 0
    before = chain_files()
    Path("shift").write_text("1")
    assert "has changed since it gave the results of 1 replication(s)" in open_study("out").caveats[0]
    assert run(*command) == 2 and run(*command, "--accept-changed") == 2
    assert "in replication(s) 1 has changed" in capsys.readouterr().err
    assert run(*command, "--redo-changed", "--dry-run") == 0 and "3 of 9 tasks" in capsys.readouterr().out
    assert run(*command, "--redo-changed") == 0 and run(*command, "output=fresh") == 0
    assert {path.stem for path in before if before[path] != chain_files()[path]} == {"1.0", "1.1"}
    assert_same_results("out", "fresh")
    Path("shift").write_text("2")
    with pytest.raises(InputError, match="has changed since it was fitted"):
        open_study("fresh").setting().data(1)


def test_older_records_take_the_rows_of_their_first_resumption(run, module):
    command = f"data._target_={module}.Rows"
    assert run(command, "model=normal") == 0
    manifest = json.loads(Path("out/study.json").read_text())
    manifest["settings"][0].pop("version")
    Path("out/study.json").write_text(json.dumps(manifest))
    for file in Path("out/scores/default").iterdir():
        file.write_text(
            json.dumps({k: v for k, v in json.loads(file.read_text()).items() if k != "provenance"})
        )
    assert run(command, "model=normal") == 0
    Path("shift").write_text("1")
    assert run(command, "model=normal") == 2


def test_accepting_a_method_does_not_pool_two_versions_of_a_metric(run, module, capsys):
    assert (
        run("model=normal", f"model._target_={module}.Method", f"metrics.c._target_={module}.constant") == 0
    )
    edit(module, "harmless = 1", "harmless = 2")
    edit(module, "return 1.0", "return 2.0")
    assert main(["resume", "out"]) == 2
    assert f"{module}.Method and {module}.constant has changed" in capsys.readouterr().err
    assert main(["resume", "out", "replications=3", "--accept-changed"]) == 0
    assert "the metric c is computed again" in capsys.readouterr().err
    with pytest.warns(
        UserWarning, match=r"2 replication\(s\) of default date from before an edit of \w+.Method"
    ):
        assert open_study("out").metrics.c.tolist() == [2, 2, 2]


def test_a_listed_file_counts_as_code(run, capsys):
    Path("fit.R").write_text("1")
    assert run("model=normal", "+model._files_=[fit.r]") == 2 and "lists fit.r" in capsys.readouterr().err
    assert run("model=normal", "data.p=2,3") == 0 and main(["resume", "out", "+model._files_=[fit.R]"]) == 0
    assert main(["resume", "out", "data.p=4"]) == 0
    Path("fit.R").write_text("2")
    assert "fit.R has changed" in open_study("out").caveats[0]
    assert run("model=normal", "data.p=4") == 2 and main(["resume", "out", "--redo-changed"]) == 0
    assert "fit.R changed: the results of 3 setting(s) are redone" in capsys.readouterr().err
    Path("fit.R").unlink()
    assert main(["resume", "out", "~model._files_"]) == 0


def test_an_upgraded_library_is_named(run, module, tmp_path, monkeypatch, capsys):
    def install(version):
        (about / "METADATA").write_text(f"Name: their-package\nVersion: {version}\n")

    (about := tmp_path / "site-packages/their_package.dist-info").mkdir(parents=True)
    (about / "top_level.txt").write_text("theirs\n")
    (about.parent / "theirs.py").touch()
    monkeypatch.setattr(sys, "path", [*sys.path, os.fspath(about.parent)])
    edit(module, "harmless = 1", "def later(self):\n        import theirs\n        return theirs.help")
    install("1.0")
    assert run("model=normal", f"model._target_={module}.Method") == 0
    install("2.0")
    assert main(["resume", "out", "replications=3"]) == 0
    printed = capsys.readouterr()
    assert (
        "their-package 1.0 is now 2.0" in printed.err
        and "versions of their-package: 1.0 and 2.0" in printed.out
    )


def test_lengths_and_pruning_of_one_setting_stay_its_own(run):
    assert run("data.p=2,3", "replications=1") == 0 and run("replications=1", "mcmc.draws=30") == 0
    assert main(["prune", "out", "keep=thinned", "data.p=3"]) == 0
    assert main(["resume", "out", "data.p=5", "estimands.e={kind:mean,x:{x1:0.5}}"]) == 0
    study = open_study("out")
    assert [one.label for one in study.settings] == [
        f"data.p={p} mcmc.draws={n}" for p, n in ((2, 30), (3, 20), (5, 30))
    ]
    assert study.select({"data.p": 5}).sizes["draw"] == 30
    assert study.caveats == [
        "The metric e of 1 replication(s) of data.p=3 mcmc.draws=20 was computed from thinned draws, "
        "as the rest had been pruned."
    ]
    assert main(["resume", "out", "mcmc.draws=30"]) == 0
    assert open_study("out").swept == ["data.p"] and open_study("out").caveats == []


def test_counts_show_failures_and_missing_values_and_until_goes_past_them(run, module, capsys):
    edit(module, "FAILING = False", "FAILING = True")
    command = ["model=normal", f"model._target_={module}.Method", f"metrics.some._target_={module}.sometimes"]
    assert run(*command, "replications=6", "until.se.tv=1e-6", "until.max_replications=12") == 1
    study = open_study("out")
    (row,), setting = study.summary.to_dict("records"), study.setting()
    assert setting.failed == {r for r in range(12) if setting.data(r).y[0] > 1.5} and min(setting.failed) < 6
    assert row["replications"] == row["tv_n"] == 12 - row["failed"]
    assert 0 < row["some_n"] == study.metrics.some.count() < row["replications"]
    mark = f"[n={row['some_n']}]"
    assert mark in capsys.readouterr().out
    assert main(["table", "out"]) == 0
    assert (
        mark in (text := capsys.readouterr().out) and f"| {row['replications']} | {row['failed']} |" in text
    )
    assert main(["table", "out", "--format=csv", "--metrics=some"]) == 0
    assert capsys.readouterr().out.startswith("replications,failed,some,some_se,some_n\n")
    assert main(["report", "out"]) == 0
    assert mark in (page := Path("out/report.html").read_text()) and f"({row['failed']} failed)" in page
