"""The default finds structure that a smooth network, or a tilt alone, would miss, and says what it chose."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from sbart_dist.data.hard_simulations import Prices
from sbart_dist.data.simulations import Linear, Orlandi
from sbart_dist.data.structured_simulations import NarrowModes, Parabolas, Parity, Season, ShiftedDunson
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.direct.pilot import leave_one_out_weights

SLOW = pytest.mark.slow


def notes_of(data, **settings):
    return " ".join(SBART(**settings).start(data.X, data.y, Schedule(), seed=0).context["notes"])


@pytest.mark.parametrize(
    ("source", "form", "most_tv"),
    [
        (Season(n=400, p=2), "has the network.", 0.35),
        (Parity(n=400, p=6), "has the network.", 0.25),
        (NarrowModes(n=400, p=2, grid_points=1001), "and a mixture of normals for its noise.", 0.35),
        (ShiftedDunson(n=500, p=10), "has no network.", 0.22),
        pytest.param(Parabolas(n=1000, p=45), "has the network.", 0.45, marks=SLOW),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_pilot_picks_a_form_that_finds_the_truth(source, form, most_tv):
    data, model = source.load(0, seed=5), SBART()
    chain = model.start(data.X, data.y, Schedule(400, 50, 6), seed=0)
    posterior = model.posterior(chain.context, chain.advance(700).draws)
    density = posterior.density(data.X_test[::4], data.grid)
    assert form in " ".join(chain.context["notes"])
    assert np.trapezoid(np.abs(density - data.truth[::4]), data.grid).mean() < most_tv
    levels = [0.1, 0.5, 0.8]
    np.testing.assert_allclose(
        posterior.cdf(data.X[:3], posterior.quantiles(data.X[:3], levels)), [levels] * 3, atol=0.01
    )


def test_a_linear_truth_gets_the_simplest_form_and_the_note_gives_the_margin():
    note = notes_of(Linear(n=200, p=3).load(0, seed=0))
    assert "has no network." in note
    assert "than with the network (standard error" in note


def test_a_tie_goes_to_a_network_that_makes_the_tilt_idle():
    assert "has the network." in notes_of(Prices(n=800).load(2, seed=7))


def test_columns_that_the_network_has_no_room_for_are_named():
    data = Linear(n=200, p=4).load(0, seed=0)
    assert "The others (x3, x4)" in notes_of(data, network=True, mixture=False, network_inputs=2)
    assert notes_of(data, network=True, mixture=False) == ""


def test_the_first_releases_rules_keep_its_pilot_and_its_variables():
    data = Orlandi(n=800, p=2).load(0, seed=100)
    chain = SBART(base_rules=1).start(data.X, data.y, Schedule(), seed=0)
    assert "for the mean alone" in " ".join(chain.context["notes"])
    assert not {"curve_coefficient", "component_share"} & chain.dims.keys()


def test_every_form_stores_variables_of_the_same_shapes():
    X, y = pd.DataFrame(np.random.default_rng(0).random((40, 10))), np.sin(np.arange(40.0))
    draws = [
        SBART(network=on, mixture=on, n_trees=2).start(X, y, Schedule(0, 2, 1), seed=0).advance(2).draws
        for on in (False, True)
    ]
    off, on = ({name: values.shape for name, values in each.items()} for each in draws)
    assert off == on


def test_leave_one_out_densities_match_those_of_a_normal_mean():
    rng, rows = np.random.default_rng(0), 12
    y = rng.normal(size=rows)
    log_likelihood = stats.norm.logpdf(y, rng.normal(y.mean(), rows**-0.5, (40_000, 1)))
    exact = stats.norm.logpdf(y, (y.sum() - y) / (rows - 1), np.sqrt(1 + 1 / (rows - 1)))
    found = logsumexp(leave_one_out_weights(log_likelihood) + log_likelihood, axis=0)
    np.testing.assert_allclose(found, exact, atol=0.015)
