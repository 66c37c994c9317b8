"""Writes format_N.zip for the current format, with what its fit and its study predict. Run it once for a format."""

import json
import shutil
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

from sbart_dist import SBARTDensity, open_study
from sbart_dist.cli import main
from sbart_dist.store.schema import FORMAT_VERSION

STUDY = """run model=default,paper,dp_mixture data.n=60 data.p=2 data.n_test=8 data.grid_points=31 model.n_trees=5
    model.base_trees=3 mcmc.chains=2 mcmc.warmup=60 mcmc.draws=6 mcmc.thin=2 replications=1
    estimands.median={kind:quantile,level:0.5,x:{x1:0.5}} cluster.workers=1 tracking=none output=study"""


def fit_predictions(folder):
    rows = pd.DataFrame({"dose": [0.3, np.nan], "site": ["north", "south"]})
    return SBARTDensity.load(folder).predict_density(rows, [1, 5, 20]).tolist()


def study_predictions(folder):
    study, rows = open_study(folder), pd.DataFrame({"x1": [0.2, 0.8], "x2": [0.5, 0.5]})
    densities = {one.name: one.posterior(0).density(rows, [0, 0.3, 0.7]).tolist() for one in study.settings}
    return {"tv": study.metrics.tv.tolist(), **densities}


def save_fit(folder):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.random(60), "site": rng.choice(["north", "south"], 60)})
    y = np.exp(rng.normal(1 + X.dose, 0.7))
    X.loc[::10, "dose"] = np.nan
    with warnings.catch_warnings(action="ignore"):  # so few draws cannot converge
        SBARTDensity(n_trees=5, chains=2, warmup=60, draws=6, thin=2, random_state=0).fit(X, y).save(folder)


def leave_out_this_machine(study):
    for name in ("history.json", "driver.lock"):
        (study / name).unlink()
    for file in [study / "study.json", *study.glob("chains/*/*.json"), *study.glob("scores/*/*.json")]:
        record = json.loads(file.read_text().replace(f"{Path.cwd()}/", "").replace(str(Path.cwd()), "."))
        file.write_text(
            json.dumps({key: value for key, value in record.items() if not key.startswith("machine")})
        )


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name(f"format_{FORMAT_VERSION}")
    if archive.with_suffix(".zip").exists():
        raise SystemExit(f"{archive}.zip exists, and an archive is never changed")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        save_fit("fit")
        assert main(STUDY.split()) == 0
        leave_out_this_machine(Path("study"))
        Path("expected.json").write_text(
            json.dumps({"fit": fit_predictions("fit"), **study_predictions("study")})
        )
        shutil.make_archive(str(archive), "zip", scratch)
