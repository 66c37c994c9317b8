from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml

from sbart_dist import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.lengths import Lengths


def test_each_rung_is_old_draws_and_those_that_its_chain_goes_on_to_keep():
    rungs = Lengths(max_iterations=10**6).ladder(rows=100)
    assert len(rungs) > 4 and rungs[0].to_run == rungs[0].schedule
    for below, rung in pairwise(rungs):
        run = rung.to_run
        fresh = run.warmup + run.thin * np.arange(
            run.kept_after(below.schedule.iterations) + 1, run.draws + 1
        )
        assert [*below.kept[rung.reused(below)], *fresh] == rung.kept.tolist()
        assert len(rung.kept) == 1000 and rung.kept[0] > rung.schedule.warmup >= below.schedule.warmup
        assert (run.warmup, run.iterations) == (rungs[0].schedule.warmup, rung.schedule.iterations)
        assert 1 <= np.diff(rung.kept).min() <= np.diff(rung.kept).max() <= 3 * run.thin


def test_the_budget_shrinks_with_the_rows_but_leaves_one_rung():
    small, large, huge = (Lengths().ladder(rows) for rows in (500, 50_000, 10**8))
    assert len(small) > len(large) >= len(huge) == 1 and small[: len(large)] == large


def test_the_verdict_needs_both_targets():
    good, lengths = {"median_rhat": 1.01, "ess": 900}, Lengths()
    assert lengths.verdict(good, is_last=False) == lengths.verdict(good, is_last=True) == "converged"
    for bad in (good | {"median_rhat": 1.05}, good | {"ess": 199}, good | {"ess": np.nan}):
        assert (lengths.verdict(bad, is_last=False), lengths.verdict(bad, is_last=True)) == (None, "budget")


def test_a_given_length_turns_the_rule_off():
    (rung,) = Lengths(thin=2).ladder(100)
    assert rung.schedule == rung.to_run == Schedule(thin=2)
    assert Lengths(draws=50).ladder(100)[0].schedule == Schedule(draws=50)
    for bad in ({"thin": "many"}, {"draws": "auto"}, {"target_rhat": 0.9}, {"max_iterations": -1}):
        with pytest.raises(InputError, match=next(iter(bad))):
            Lengths(**bad)


def test_the_config_holds_the_defaults():
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/mcmc/auto.yaml").read_text())
    assert Lengths.of(config) == Lengths()
