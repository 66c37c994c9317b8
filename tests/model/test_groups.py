"""Sites that no column names are noticed, and columns that merely repeat are not."""

import numpy as np
import pandas as pd
import pytest

from sbart_dist.model.preprocessing.groups import unnamed_group_notes


def sites(seed, count=40, size=15, traits=3, effect=1.0, decimals=8):
    rng = np.random.default_rng(seed)
    values, site = rng.normal(size=(count, traits)).round(decimals), np.arange(count).repeat(size)
    X = pd.DataFrame(values[site]).add_prefix("trait").assign(dose=rng.random(len(site)))
    y = np.sin(values[site, 0]) + rng.normal(0, effect, count)[site] + rng.normal(0, 0.4, len(site))
    return X, y, site


@pytest.mark.parametrize("design", [{}, {"count": 12, "size": 50}, {"traits": 1}, {"decimals": 2, "size": 5}])
def test_sites_are_noticed_only_if_they_have_effects_of_their_own(design):
    noticed = [
        np.mean([bool(unnamed_group_notes(*sites(seed, effect=effect, **design)[:2])) for seed in range(10)])
        for effect in (1, 0)
    ]
    assert noticed[0] >= 0.8 and noticed[1] <= 0.2


def test_a_column_that_names_the_sites_settles_it():
    X, y, site = sites(0)
    assert "40 groups" in unnamed_group_notes(X, y)[0]
    assert unnamed_group_notes(X.assign(site=pd.Categorical(site)), y) == []


def test_an_age_and_its_square_are_no_sites():
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, 2000).astype(float)
    X = pd.DataFrame({"age": age, "square": age**2, "retired": 1.0 * (age > 64)})
    assert unnamed_group_notes(X, np.sin(age / 8) + X["retired"].to_numpy() + rng.normal(0, 0.3, 2000)) == []
