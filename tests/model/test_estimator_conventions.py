"""The estimator among scikit-learn's tools and other libraries' frames."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sbart_dist import SBARTDensity
from sbart_dist.model.sbart.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TINY = {"n_trees": 2, "base_trees": 2, "chains": 1, "warmup": 10, "draws": 4, "thin": 1}
RNG = np.random.default_rng(0)
COLUMNS = {"x": RNG.random(60).tolist(), "kind": ["a", "b", None] * 20, "count": [1, 2, None, 5] * 15}
Y = 10 * np.array(COLUMNS["x"]) + RNG.normal(size=60)


@parametrize_with_checks([SBARTDensity(**TINY)])
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


def test_every_setting_of_the_model_is_a_keyword_with_the_same_default():
    parameters = SBARTDensity().get_params()
    assert Settings.checked(**{name: parameters[name] for name in Settings.model_fields}) == Settings()


def test_a_grid_search_over_a_pipeline_prefers_the_better_density():
    pipeline = make_pipeline(StandardScaler(), SBARTDensity(**TINY | {"draws": 20}))
    grid = {"sbartdensity__warmup": np.array([50]), "sbartdensity__y_step": [8, None]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(np.c_[COLUMNS["x"]], Y)
    assert search.best_params_ == {"sbartdensity__warmup": 50, "sbartdensity__y_step": None}


def test_polars_frames_and_lists_give_what_pandas_gives():
    expected = SBARTDensity(**TINY).fit(pd.DataFrame(COLUMNS), Y).predict(pd.DataFrame(COLUMNS))
    model = SBARTDensity(**TINY).fit(pl.DataFrame(COLUMNS), pl.Series("height", Y))
    assert model.feature_names_in_.tolist() == list(COLUMNS) and model.training_data_[1].name == "height"
    np.testing.assert_array_equal(model.predict(pl.DataFrame(COLUMNS).select("count", "kind", "x")), expected)
    rows = list(zip(*COLUMNS.values(), strict=True))
    np.testing.assert_array_equal(model.fit(rows, Y.tolist()).predict(rows), expected)
    assert not hasattr(model, "feature_names_in_")
