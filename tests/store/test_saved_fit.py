import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sbart_dist import InputError, SBARTDensity
from sbart_dist.model.sbart.settings import Prior
from sbart_dist.store.fits.saved import is_fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "km/h": np.where(np.arange(60) % 9, RNG.random(60), np.nan),
        "größe": ["klein", "groß", None] * 20,
        "day": np.array([*range(18000, 18058), "NaT", "9999-12-31"], "datetime64[D]").astype(
            "datetime64[ms]"
        ),
        "name": [f"person {k}" for k in range(60)],
    }
)
Y = pd.Series(RNG.lognormal(size=60), name="cost")


@pytest.fixture(scope="module")
def model():
    settings = {"lower": 0, "prior": {"gamma_sd": 0.5}, "link": "t"}
    return SBARTDensity(3, base_trees=2, chains=2, warmup=5, draws=6, thin=1, **settings).fit(X, Y)


@pytest.fixture(scope="module")
def original(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    model.save(folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "fit")


def test_a_loaded_fit_is_the_saved_one_and_can_be_saved_over_itself(model, folder):
    (folder / "report.html").write_text("mine")
    SBARTDensity.load(folder).save(folder)
    loaded = SBARTDensity.load(folder)
    pd.testing.assert_frame_equal(loaded.predict_summary(X), model.predict_summary(X), check_exact=True)
    xr.testing.assert_identical(loaded.posterior_, model.posterior_)
    assert loaded.sample_stats_["rejected"].shape == (2, 11)
    assert loaded.get_params() == model.get_params() | {"prior": Prior(gamma_sd=0.5).model_dump()}
    assert (loaded.notes_, loaded.diagnostics_) == (model.notes_, model.diagnostics_)
    rows, y = loaded.training_data_
    pd.testing.assert_frame_equal(rows, X.drop(columns="name").astype({"größe": "category"}))
    pd.testing.assert_series_equal(y, Y)
    assert sorted(path.name for path in folder.iterdir()) == ["fit.zarr", "report.html"]


def test_plain_xarray_opens_it(model, original):
    tree = xr.open_datatree(original / "fit.zarr", engine="zarr")
    np.testing.assert_array_equal(tree["posterior/gamma"], model.posterior_["gamma"])
    assert tree.attrs["format_version"] == 3


def test_a_folder_that_holds_something_else_is_left_alone(model, tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    for target in (tmp_path, tmp_path / "thesis.tex", tmp_path / "thesis.tex" / "fit"):
        with pytest.raises(InputError):
            model.save(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["years of work"]
    with pytest.raises(InputError, match="not a saved fit"):
        SBARTDensity.load(tmp_path)


def test_a_save_that_fails_leaves_no_new_fit_and_keeps_the_old(model, folder, tmp_path, monkeypatch):
    def fill_the_disk(tree, path, **options):
        path.mkdir()
        (path / "zarr.json").write_text("{}")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_zarr", fill_the_disk)
    for target in (folder, tmp_path / "new"):
        with pytest.raises(InputError, match="No space left"):
            model.save(target)
    assert not is_fit(tmp_path / "new")
    np.testing.assert_array_equal(SBARTDensity.load(folder).predict(X), model.predict(X))


def test_a_lost_chunk_does_not_read_as_data(folder):
    shutil.rmtree(folder / "fit.zarr/posterior/gamma/c")
    with pytest.raises(InputError, match="damaged or incomplete"):
        SBARTDensity.load(folder)


def test_a_newer_format_is_neither_read_nor_replaced(model, folder):
    root = json.loads((folder / "fit.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (folder / "fit.zarr/zarr.json").write_text(json.dumps(root))
    for action in (SBARTDensity.load, model.save):
        with pytest.raises(InputError, match="upgrade"):
            action(folder)
