"""`names.txt` lists every module of each release, with the public names that it defined. Only add to it."""

import pickle
from importlib import import_module
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("names.txt").read_text().splitlines()
RELEASED = {module: names.split() for module, _, names in (line.partition(":") for line in LINES)}


def test_every_released_name_still_imports():
    lost = [
        f"{module}.{name}"
        for module, names in RELEASED.items()
        for name in ["__name__", *names]
        if not hasattr(import_module(module), name)
    ]
    assert lost == []


def test_an_old_path_gives_the_same_object_by_any_route():
    from sbart_dist import SBARTDensity
    from sbart_dist.estimator.fit_plan import FitPlan
    from sbart_dist.model import estimator

    everything = {}
    exec("from sbart_dist.model.fitting import *", everything)
    assert estimator.SBARTDensity is SBARTDensity and everything["Plan"] is FitPlan
    assert pickle.loads(b"csbart_dist.model.estimator\nSBARTDensity\n.") is SBARTDensity


def test_a_name_that_never_existed_is_not_found():
    with pytest.raises(ImportError):
        from sbart_dist.model.fitting import nothing  # noqa: F401
