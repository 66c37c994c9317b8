import numpy as np
import pandas as pd
import pytest

from sbart_dist import SBARTDensity, open_study
from sbart_dist.cli import main

SHORT = "mcmc.chains=2 mcmc.warmup=60 mcmc.draws=30 mcmc.thin=1 model.n_trees=10 model.base_trees=5"
ODD_TARGET, ODD_PREDICTOR = "$price_$ <b>", "_cost $a^$ <script>"


@pytest.fixture(scope="session")
def run_study(tmp_path_factory):
    """Run tiny studies on one worker that they share."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as on:

        def run(*overrides):
            output = tmp_path_factory.mktemp("study") / "out"
            where = ["cluster=address", f"cluster.address={on.scheduler_address}", f"output='{output}'"]
            assert main(["run", *SHORT.split(), "tracking=none", *where, *overrides]) == 0
            return open_study(output)

        yield run


@pytest.fixture(scope="session")
def simulated(run_study):
    data = "data.n=60,120 data.p=3 data.n_test=30 data.grid_points=61"
    return run_study(*data.split(), "model=default,paper", "replications=3")


@pytest.fixture(scope="session")
def table():
    rng = np.random.default_rng(0)
    x = rng.random(120)
    columns = {ODD_TARGET: rng.normal(3 * x, 0.3), ODD_PREDICTOR: x, "noise": rng.random(120)}
    return pd.DataFrame(columns | {"kind": rng.choice(["a", "b"], 120)})


@pytest.fixture(scope="session")
def fitted(table):
    model = SBARTDensity(10, base_trees=5, chains=2, warmup=100, draws=20, thin=1)
    with pytest.warns(UserWarning):  # so few draws cannot converge
        return model.fit(table.iloc[:, 1:], table.iloc[:, 0])


@pytest.fixture(scope="session")
def real(run_study, table, tmp_path_factory):
    """A user's file, and a method that has no chains."""
    folder = tmp_path_factory.mktemp("own")
    table.to_csv(folder / "table.csv", index=False)
    (folder / "model").mkdir()
    (folder / "model" / "flat.yaml").write_text("_target_: one_normal.OneNormal\n")
    (folder / "one_normal.py").write_text(
        "import numpy as np\n"
        "from scipy.stats import norm\n"
        "class OneNormal:\n"
        "    def fit(self, X, y): self.normal = norm(y.mean(), y.std())\n"
        "    def predict_density(self, X, grid): return np.tile(self.normal.pdf(grid), (len(X), 1))\n"
    )
    data = [
        "data=table",
        f"data.path='{folder / 'table.csv'}'",
        f"data.target='{ODD_TARGET}'",
        "data.folds=2",
    ]
    return run_study("--config-dir", str(folder), *data, "model=default,flat")
