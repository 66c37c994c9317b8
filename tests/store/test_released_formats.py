"""Stores that a release wrote must open for ever. make_archive.py adds the archive of a new format."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from make_archive import fit_predictions, study_predictions
from make_released_examples import predictions

from sbart_dist import open_study
from sbart_dist.cli import main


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


@pytest.fixture
def examples(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("released_7157e04.zip"), tmp_path)
    return json.loads((tmp_path / "expected.json").read_text())


@pytest.mark.parametrize("name", ["network", "zeros", "paper"])
def test_a_pickled_estimator_predicts_as_it_did(examples, tmp_path, name):
    model = pickle.loads((tmp_path / f"{name}.pickle").read_bytes())
    np.testing.assert_allclose(predictions(model), examples["pickles"][name], rtol=1e-3)
    assert predictions(pickle.loads(pickle.dumps(model))) == predictions(model)


@pytest.mark.filterwarnings("error::UserWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", ["network", "zeros", "paper"])
def test_the_chains_of_a_released_fit_go_on(examples, tmp_path, name):
    model = pickle.loads((tmp_path / f"{name}.pickle").read_bytes())
    before = model.posterior_.gamma
    model.set_params(warm_start=True, draws=9).fit(*model.training_data_)
    assert model.posterior_.sizes["draw"] == 9 and model.posterior_.gamma[:, :6].equals(before)


def test_a_half_finished_study_of_format_2_resumes(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = open_study("study")
    assert before.metrics.tv.tolist() == examples["tv"][::2]
    assert main(["resume", "study"]) == 0
    after = open_study("study")
    assert [one.config for one in after.settings] == [one.config for one in before.settings]
    assert after.metrics.tv[::2].tolist() == examples["tv"][::2]
    # The last bits of a kernel's arithmetic depend on the processor, and a chain magnifies them.
    np.testing.assert_allclose(after.metrics.tv[1::2], examples["tv"][1::2], atol=0.3)
