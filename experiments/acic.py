"""Treatment effects on the sets of the 2016 Atlantic Causal Inference Conference, beside a Bayesian causal forest.

    python experiments/acic.py outputs/acic

Each method is fitted to the first 2,000 people, and estimates the effect on each of the next 400. Its draws are
kept in the folder, so a second run only prints the table. It needs the extra "peers", and acic/ in SBART_DATA.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

from sbart_dist import SBARTDensity
from sbart_dist.data.files import benchmark_file

FITTED, SCORED = slice(2000), slice(2000, 2400)


def ours(X: pd.DataFrame, z: pd.Series, y: pd.Series) -> np.ndarray:
    """Draws of each scored row's effect: (draws, rows). The treatment is just one more predictor."""
    X = X.assign(z=z)
    model = SBARTDensity().fit(X[FITTED], y[FITTED])
    return model.contrast(X[SCORED], "z", (0, 1), per_row=True, return_draws=True)[1].to_numpy()


def bcf(X: pd.DataFrame, z: pd.Series, y: pd.Series) -> np.ndarray:
    """stochtree's defaults, with its own propensity model, and 20 times its default length."""
    from stochtree import BCFModel

    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    z, model = z.to_numpy(float), BCFModel()
    lengths = {"num_gfr": 10, "num_burnin": 1000, "num_mcmc": 1000}
    model.sample(X[FITTED], z[FITTED], y[FITTED].to_numpy(), general_params={"random_seed": 0}, **lengths)
    return model.predict(X[SCORED], z[SCORED], terms="cate").T


METHODS = {"ours": ours, "bcf": bcf}


def scores(method: str, number: int, folder: Path) -> dict[str, object]:
    outcomes = pd.read_csv(benchmark_file(None, f"acic/zymu_{number}.csv.gz"))
    file = folder / f"{method}_{number}.npz"
    if not file.exists():
        X, start = pd.read_csv(benchmark_file(None, "acic/x.csv.gz")), time.process_time()
        draws = METHODS[method](X, outcomes.z, outcomes.y1.where(outcomes.z == 1, outcomes.y0))
        np.savez(file, draws=draws, seconds=time.process_time() - start)
    stored, truth = np.load(file), (outcomes.mu1 - outcomes.mu0)[SCORED].to_numpy()
    draws = stored["draws"]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    low, high = np.quantile(draws.mean(axis=1), [0.025, 0.975])
    return {
        "set": number,
        "method": method,
        "RMSE": f"{np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)):.3f}",
        "coverage": f"{np.mean((lower <= truth) & (truth <= upper)):.0%}",
        "average effect": f"{truth.mean():.2f}",
        "its interval": f"[{low:.2f}, {high:.2f}]",
        "covered": "yes" if low <= truth.mean() <= high else "no",
        "CPU seconds": f"{stored['seconds']:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the draws are kept")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS), help="default: both")
    parser.add_argument("--sets", nargs="+", type=int, default=range(1, 6), help="default: 1 to 5")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    table = [scores(method, number, args.folder) for number in args.sets for method in args.methods]
    print_table("The effect on each person, with 95% intervals, and its average.", table)


if __name__ == "__main__":
    main()
