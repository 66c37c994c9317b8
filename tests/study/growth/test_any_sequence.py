"""After any sequence of commands, each view equals that of a fresh run of the same request, or says how it differs."""

import csv
import io
import itertools
import json
import shutil
import threading
import uuid
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, event, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from mlflow import MlflowClient
from study_helpers import TOY

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.store.folder import Folder
from sbart_dist.study.execution.rounds import Round

MODULE = f"own_{uuid.uuid4().hex}"  # the shared workers keep what they import
SOURCE = """
from dataclasses import replace
from pathlib import Path
from sbart_dist.data.simulations import Linear
from toy_methods import ToySampler

class Rows(Linear):
    def load(self, replication, seed):
        data = super().load(replication, seed)
        return replace(data, y=data.y + float(Path(f"shift_{{replication}}").read_text()))

class Method(ToySampler):
    def start(self, X, y, schedule, seed):
        return super().start(X, y + {method} / 10, schedule, seed)

def spread(fit, data):
    return {metric} + fit.mean(data.X_test).std()
"""
MOST_REPLICATIONS = 3
ESTIMANDS = {
    "{kind:mean,x:{x1:0.9},minus:{x:{x1:0.1}}}": {
        "kind": "mean",
        "x": {"x1": 0.9},
        "minus": {"x": {"x1": 0.1}},
    },
    "{kind:mean,x:{x2:0.9}}": {"kind": "mean", "x": {"x2": 0.9}},
}
SPREAD = f"metrics.spread._target_={MODULE}.spread"
OWN = [f"data._target_={MODULE}.Rows", "model=toy", f"model._target_={MODULE}.Method"]

sizes = st.sampled_from([2, 3, 4])
changes = st.sampled_from(
    [
        *(f"replications={count}" for count in (1, 2, MOST_REPLICATIONS)),
        *("mcmc.draws=20", "mcmc.draws=30", "mcmc.draws=40", "mcmc.chains=3"),
        *(f"estimands.e={definition}" for definition in ESTIMANDS),
        SPREAD,
    ]
)
flags = st.sampled_from([[], ["--redo-changed"], ["--accept-changed"]])
kills = st.none() | st.none() | st.integers(0, 12)


class Killed(BaseException):
    pass


class Commands(RuleBasedStateMachine):
    def __init__(self, cluster, database, fresh, monkeypatch):
        super().__init__()
        self.cluster, self.database, self.fresh, self.monkeypatch = cluster, database, fresh, monkeypatch
        self.output = f"out_{uuid.uuid4().hex}"
        self.world = {"method": 0, "metric": 0, "shift_0": 0, "shift_1": 0, "shift_2": 0}
        self.write_world()

    def write_world(self):
        Path(f"{MODULE}.py").write_text(SOURCE.format(**self.world))
        for name in (name for name in self.world if name.startswith("shift")):
            Path(name).write_text(str(self.world[name]))

    def command(self, *words, kill_after=None):
        """Its exit status, or None if it was cut off after that many of the driver's steps."""
        steps, self.printed, self.errors = itertools.count(), io.StringIO(), io.StringIO()

        def mortal(function):
            def step(*arguments):
                if threading.current_thread() is threading.main_thread() and next(steps) == kill_after:
                    raise Killed
                return function(*arguments)

            return step

        with self.monkeypatch.context() as patch, redirect_stdout(self.printed), redirect_stderr(self.errors):
            for owner, name in ((Folder, "_publish"), (Folder, "remove"), (Round, "on_done")):
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            status = None
            with suppress(Killed):
                status = main(list(words))
        event(f"{words[0]} ends with {status}")  # for --hypothesis-show-statistics
        return status

    def run_words(self, output, *overrides):
        return ["run", *TOY, *self.cluster, *OWN, *overrides, f"output={output}"]

    @initialize(change=changes)
    def begin(self, change):
        assert self.command(*self.run_words(self.output, "data.p=2,3", change)) == 0, self.errors.getvalue()

    @rule(p=sizes, change=changes, flag=flags, kill_after=kills)
    def run_one_setting(self, p, change, flag, kill_after):
        status = self.command(
            *self.run_words(self.output, f"data.p={p}", change), *flag, kill_after=kill_after
        )
        assert status in (0, 2, None), self.printed.getvalue()

    @rule(
        change=changes | sizes.map("data.p={}".format) | st.just("~metrics.spread"),
        flag=flags,
        kill_after=kills,
    )
    def resume(self, change, flag, kill_after):
        status = self.command("resume", self.output, change, *flag, kill_after=kill_after)
        assert status in (0, 2, None), self.printed.getvalue()
        if status == 0:
            study = open_study(self.output)
            assert study.status().is_complete
            assert not [text for text in study.caveats if "stale" in text or "has changed" in text]
            if definition := ESTIMANDS.get(change.removeprefix("estimands.e=")):
                assert all(one._setting.metrics["e"]["config"] == definition for one in study.settings)

    @rule(part=st.sampled_from(["method", "metric", "shift_0", "shift_1"]))
    def edit(self, part):
        self.world[part] = 1 - self.world[part]
        self.write_world()

    @rule(p=sizes, kill_after=kills)
    def drop(self, p, kill_after):
        if len(open_study(self.output).settings) > 1:
            self.command("drop", self.output, f"data.p={p}", "--yes", kill_after=kill_after)

    @rule(p=sizes, keep=st.sampled_from(["metrics", "thinned"]), kill_after=kills)
    def prune(self, p, keep, kill_after):
        words = [f"keep={keep}", "keep_every=5", f"data.p={p}", "--yes"]
        self.command("prune", self.output, *words, kill_after=kill_after)

    @rule()
    def sync(self):
        assert self.command("sync", self.output, "--uri", self.database) == 0, self.errors.getvalue()
        study, client = open_study(self.output), MlflowClient(self.database)
        experiment = client.get_experiment_by_name("sbart-dist").experiment_id
        found = client.search_runs([experiment], f"tags.study = '{study.name}' and tags.level != 'study'")
        runs = {run.data.tags["label"]: run for run in found}
        assert len(runs) == len(found) == sum(1 + len(one.scores) for one in study.settings)
        for setting in study.settings:
            assert all(text in " ".join(runs[setting.label].data.tags.values()) for text in setting.caveats)
            for replication, scores in setting.scores.items():
                assert runs[f"{setting.label} r{replication}"].data.metrics["tv"] == scores["tv"]
                shown = runs[f"{setting.label} r{replication}"].data.metrics
                assert all(shown.get(name) == scores.get(name) for name in ("spread", "e_estimate"))

    @invariant()
    def views_are_fresh_or_say_how_they_differ(self):
        study = open_study(self.output)
        assert len({setting.label for setting in study.settings}) == len(study.settings)
        assert (
            len({str(one._setting.metrics["e"]["config"]) for one in study.settings if one.estimand_names})
            <= 1
        )
        for setting in (setting for setting in study.settings if setting.scores):
            self.compare_with_fresh(study, setting)
        if any(setting.scores for setting in study.settings):
            assert self.command("table", self.output, "--format", "csv", "--metrics", "tv") == 0
            assert all(text in self.errors.getvalue() for text in study.caveats)
            rows = list(csv.DictReader(io.StringIO(self.printed.getvalue())))
            means = [np.mean([one["tv"] for one in s.scores.values()]) for s in study.settings if s.scores]
            assert [float(row["tv"]) for row in rows] == pytest.approx(means, abs=0.06)
            with warnings.catch_warnings(record=True, action="always") as raised:
                assert open_study(self.output).summary.tv_n.sum() == len(study.metrics)
            warned = " ".join(str(one.message) for one in raised)
            assert all(text in warned for text in study.caveats if not text.startswith("The data"))

    def compare_with_fresh(self, study, setting):
        fresh = self.fresh_run(setting)
        said = " ".join([*setting.caveats, *(text for text in study.caveats if text.startswith("The data"))])
        for replication, scores in setting.scores.items():
            expected = fresh.scores[replication]
            differing = {name for name in scores if "seconds" not in name and scores[name] != expected[name]}
            if "tv" in differing:
                assert replication in setting.stale or ".Method" in said or "The data" in said, said
            elif differing:
                assert differing <= {"spread", *(name for name in scores if name.startswith("e_"))}
                assert "spread" not in differing or "spread" in said, said
                assert differing == {"spread"} or "The metric e of" in said, said
            elif setting._setting.keep_every and replication not in setting.stale:
                draws = setting.draws.coefficient.sel(replication=replication).compute()
                assert draws.equals(fresh.draws.coefficient.sel(replication=replication, draw=draws.draw))
            if scores.keys() != expected.keys():
                assert not study.status().is_complete

    def fresh_run(self, setting):
        """Of what the setting asks for, with the code and the data as they are now."""
        metrics = setting._setting.metrics
        request = [f"{key}={setting.value(key)}" for key in ("data.p", "mcmc.draws")]
        request += [f"mcmc.chains={setting.chains}", f"replications={MOST_REPLICATIONS}"]
        request += [SPREAD] if "spread" in metrics else []
        request += [
            f"estimands.e={text}" for text, e in ESTIMANDS.items() if e == metrics.get("e", {}).get("config")
        ]
        if (key := json.dumps([request, self.world])) not in self.fresh:
            output = f"fresh_{len(self.fresh)}"
            assert self.command(*self.run_words(output, *request)) == 0
            self.fresh[key] = open_study(output).setting()
        return self.fresh[key]

    def teardown(self):
        """Whatever has happened, one more command finishes the study."""
        if Path(self.output).exists():
            assert self.command("resume", self.output, "--redo-changed") == 0, self.errors.getvalue()
            assert open_study(self.output).status().is_complete
            self.views_are_fresh_or_say_how_they_differ()
            shutil.rmtree(self.output)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("examples", "steps"), [(2, 8), pytest.param(25, 16, marks=pytest.mark.slow)])
def test_every_view_is_fresh_or_says_how_it_differs(
    run, shared_cluster, database, monkeypatch, examples, steps
):
    monkeypatch.setattr(
        "sbart_dist.study.tracking.attachments._study_plots", lambda study: {}
    )  # seconds each
    fresh = {}
    run_state_machine_as_test(
        seed(examples)(lambda: Commands(shared_cluster, database, fresh, monkeypatch)),
        settings=settings(
            max_examples=examples,
            stateful_step_count=steps,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
