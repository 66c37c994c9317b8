"""Stores that a release wrote must open for ever. Add an archive for each new format, and never change an old one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbart_dist import SBARTDensity, open_study


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format_*.zip")), ids=lambda path: path.stem)
def released(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path, json.loads((tmp_path / "expected.json").read_text())


def test_a_saved_fit_predicts_as_it_did(released):
    folder, expected = released
    rows = pd.DataFrame({"dose": [0.3, np.nan], "site": ["north", "south"]})
    density = SBARTDensity.load(folder / "fit").predict_density(rows, [1, 5, 20])
    np.testing.assert_allclose(density, expected["fit"], rtol=1e-3)


def test_a_study_gives_the_metrics_and_densities_that_it_did(released):
    folder, expected = released
    study, rows = open_study(folder / "study"), pd.DataFrame({"x1": [0.2, 0.8], "x2": [0.5, 0.5]})
    assert study.metrics.tv.tolist() == expected["tv"]
    for setting in study.settings:
        density = setting.posterior(0).density(rows, [0, 0.3, 0.7])
        np.testing.assert_allclose(density, expected[setting.name], rtol=1e-3)
