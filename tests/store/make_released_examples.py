"""Writes released_7157e04.zip: pickled estimators and a half-finished study. Run it with that commit on the path."""

import json
import pickle
import shutil
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from make_archive import leave_out_this_machine

from sbart_dist import SBARTDensity, open_study
from sbart_dist.cli import main

STUDY = """run model=default,paper,location_scale data.n=60 data.p=2 data.n_test=8 data.grid_points=31 model.n_trees=5
    model.base_trees=3 mcmc.chains=2 mcmc.warmup=60 mcmc.draws=6 mcmc.thin=2 replications=1
    cluster.workers=1 tracking=none output=study"""
ROWS = pd.DataFrame({"dose": [0.3, np.nan], "site": ["north", "south"]})


def predictions(model):
    return np.c_[
        model.predict_summary(ROWS), model.predict_cdf(ROWS, [0, 5]), *model.mean_band(ROWS)
    ].tolist()


def pickle_estimators():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.random(80), "site": rng.choice(["north", "south"], 80)})
    y = np.exp(rng.normal(1 + X.dose, 0.7))
    X.loc[::10, "dose"] = np.nan
    fits = {"network": ({"network": True}, y), "zeros": ({}, y * (y > 4)), "paper": ({"base": "linear"}, y)}
    expected = {}
    for name, (settings, outcome) in fits.items():
        with warnings.catch_warnings(action="ignore"):  # so few draws cannot converge
            model = SBARTDensity(5, chains=2, warmup=60, draws=6, thin=2, **settings).fit(X, outcome)
        expected[name] = predictions(model)
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model))
    return expected


def run_half_a_study():
    """Gives the TV of the whole study, and leaves it with the second replications asked for but not begun."""
    assert main(STUDY.split()) == 0
    shutil.copytree("study", "whole")
    assert main(["resume", "whole", "replications=2"]) == 0
    tv = open_study("whole").metrics.tv.tolist()
    shutil.rmtree("whole")
    manifest = json.loads(Path("study/study.json").read_text())
    for setting in manifest["settings"]:
        setting["replications"] = 2
    Path("study/study.json").write_text(json.dumps(manifest))
    leave_out_this_machine(Path("study"))
    return tv


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name("released_7157e04")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        Path("expected.json").write_text(
            json.dumps({"pickles": pickle_estimators(), "tv": run_half_a_study()})
        )
        shutil.make_archive(str(archive), "zip", scratch)
