from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import yaml

from sbart_dist import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.lengths import Lengths
from sbart_dist.model.runner import reusable_draws


def test_each_preset_can_go_on_from_any_shorter_one():
    presets = Lengths(max_iterations=10**6).presets(rows=100)
    assert len(presets) > 4 and {preset.to_run for preset in presets} == {Schedule(500, 48_480, 1)}
    for shorter, longer in combinations(presets, 2):
        end = shorter.schedule.iterations
        reused = shorter.kept[reusable_draws(end, shorter.kept, longer)]
        assert [*reused, *longer.kept[longer.kept > end]] == longer.kept.tolist()
        assert reusable_draws(longer.schedule.iterations, longer.kept, shorter) is None
        assert len(longer.kept) == 1000 and longer.kept[0] > longer.schedule.warmup >= shorter.schedule.warmup
        assert 1 <= np.diff(longer.kept).min() <= np.diff(longer.kept).max() <= 3 * longer.schedule.thin


def test_the_budget_shrinks_with_the_rows_but_leaves_one_preset():
    small, large, huge = (Lengths().presets(rows) for rows in (500, 50_000, 10**8))
    assert len(small) > len(large) >= len(huge) == 1 and small[0].schedule == large[0].schedule


def test_the_verdict_needs_both_targets():
    good, lengths = {"median_rhat": 1.01, "ess": 900}, Lengths(target_rhat=1.04)
    assert lengths.verdict(good, is_last=False) == lengths.verdict(good, is_last=True) == "converged"
    for bad in (good | {"median_rhat": 1.05}, good | {"ess": 199}, good | {"ess": np.nan}):
        assert (lengths.verdict(bad, is_last=False), lengths.verdict(bad, is_last=True)) == (None, "budget")


def test_without_targets_the_chains_stop_when_there_is_nothing_to_warn_of():
    good = {"median_rhat": 1.045, "worst_rhat": 1.1, "ess": 120, "prediction_error": 0.02, "band_error": 0.06}
    assert Lengths().verdict(good, is_last=False) == "converged"
    assert Lengths().verdict(good | {"band_error": 0.2}, is_last=False) is None
    assert len(Lengths().presets(1000)) == 1 < len(Lengths(target_ess=250).presets(1000)) == 5


def test_a_given_length_turns_the_rule_off():
    (preset,) = Lengths(thin=2).presets(100)
    assert preset.schedule == preset.to_run == Schedule(thin=2)
    assert Lengths(draws=50).presets(100)[0].schedule == Schedule(draws=50)
    for bad in ({"thin": "many"}, {"draws": "auto"}, {"target_rhat": 0.9}, {"max_iterations": -1}):
        with pytest.raises(InputError, match=next(iter(bad))):
            Lengths(**bad)


def test_the_config_holds_the_defaults():
    config = yaml.safe_load((Path(__file__).parents[2] / "conf/mcmc/auto.yaml").read_text())
    assert Lengths.of(config) == Lengths()
