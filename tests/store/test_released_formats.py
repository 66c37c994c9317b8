"""Stores that a release wrote must open for ever. make_archive.py adds the archive of a new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from make_archive import fit_predictions, study_predictions


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format_*.zip")), ids=lambda path: path.stem)
def released(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path, json.loads((tmp_path / "expected.json").read_text())


def test_a_saved_fit_predicts_as_it_did(released):
    folder, expected = released
    np.testing.assert_allclose(fit_predictions(folder / "fit"), expected["fit"], rtol=1e-3)


def test_a_study_gives_the_metrics_and_densities_that_it_did(released):
    folder, expected = released
    found = study_predictions(folder / "study")
    assert found.pop("tv") == expected["tv"] and len(found) == 3
    for name, density in found.items():
        np.testing.assert_allclose(density, expected[name], rtol=1e-3)
