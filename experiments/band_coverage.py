"""How often a default fit's 95% credible bands hold a known truth, and how wide they are.

    python experiments/band_coverage.py outputs/coverage.csv [PROBLEM ...] [--data-sets 3] [--acic-rows 2000]

Each fit adds a line to the file, so a second run goes on where the first stopped. A simulation's bands are those of the
density, at points where it is at least 5% of its peak. The ACIC sets' are those of the mean; they need SBART_DATA.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

from sbart_dist import SBARTDensity
from sbart_dist.data import censored_simulations as censored
from sbart_dist.data import hard_simulations as hard
from sbart_dist.data import simulations as plain
from sbart_dist.data import structured_simulations as structured
from sbart_dist.data.files import benchmark_file
from sbart_dist.data.sources import Simulation
from sbart_dist.scoring.metrics import distances, probes

SIMULATIONS: dict[str, Simulation] = {
    "dunson": plain.Dunson(500, 20),
    "orlandi": plain.Orlandi(800),
    "friedman": plain.Friedman(1000, 10),
    "linear": plain.Linear(500),
    "prices": hard.Prices(800),
    "outliers": hard.Outliers(800),
    "skew": hard.Skew(800),
    "modes": hard.Modes(800),
    "rounded": hard.Rounded(800),
    "wear_out": censored.WearOut(600),
    "bathtub": censored.Bathtub(600),
    "shifted_dunson": structured.ShiftedDunson(500, 10),
    "season": structured.Season(700, 1),
    "parity": structured.Parity(600, 6),
    "narrow_modes": structured.NarrowModes(800, 2, grid_points=1201),
    "parabolas": structured.Parabolas(1000, 45, grid_points=601),
}
ACIC_SETS, ACIC_SCORED = 5, slice(2000, 2400)
SEED = 2024


def fitted(X: pd.DataFrame, y: np.ndarray, y_upper: np.ndarray | None = None) -> tuple[SBARTDensity, dict]:
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = SBARTDensity().fit(X, y, y_upper=y_upper)
    warned = any("not converged" in str(warning.message) for warning in caught)
    return model, {
        "R-hat": model.diagnostics_["median_rhat"],
        "warned": warned,
        "CPU s": time.process_time() - start,
    }


def simulated(name: str, number: int) -> dict:
    source = SIMULATIONS[name]
    data = source.load(number, SEED)
    assert data.truth is not None
    model, costs = fitted(data.X, data.y, data.y_upper)
    rows, places = probes(data.truth)
    X, y, truth = data.X_test.iloc[rows[:, 0]], data.grid[places], data.truth[rows, places]
    if isinstance(
        source, hard.Rounded
    ):  # the fit is of whole numbers, whose true probability is a mean density
        y, within = y.round(), np.linspace(-0.475, 0.475, 20)
        truth = np.mean([source.density(X.to_numpy(), y + shift) for shift in within], axis=0)
    lower, upper = model.density_band(X, y)
    scored = {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "width": np.mean(upper - lower) / truth.mean(),
    }
    return scored | {"TV": distances(data, model.predict_density(data.X_test, data.grid))["tv"]} | costs


def acic(number: int, rows: int) -> dict:
    outcomes = pd.read_csv(benchmark_file(None, f"acic/zymu_{number + 1}.csv.gz"))
    X, treated = pd.read_csv(benchmark_file(None, "acic/x.csv.gz")).assign(z=outcomes.z), outcomes.z == 1
    y, mean = np.where(treated, outcomes.y1, outcomes.y0), np.where(treated, outcomes.mu1, outcomes.mu0)
    model, costs = fitted(X[:rows], y[:rows])
    (lower, upper), truth = model.mean_band(X[ACIC_SCORED]), mean[ACIC_SCORED]
    return {
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "width": np.mean(upper - lower) / y.std(),
    } | costs


def show(results: pd.DataFrame) -> None:
    rows = [
        {
            "problem": name,
            "data sets": len(own),
            "coverage": f"{own.coverage.mean():.0%}",
            "least": f"{own.coverage.min():.0%}",
            "width": f"{own.width.mean():.2f}",
            "TV": "" if own.TV.isna().all() else f"{own.TV.mean():.3f}",
            "median R-hat": f"{own['R-hat'].median():.2f}",
            "warned": own.warned.sum(),
            "CPU s": f"{own['CPU s'].mean():.0f}",
        }
        for name, own in results.groupby("problem", sort=False)
    ]
    print_table("Width is over the mean true density, or for acic over the sd of y.", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path, help="where each fit's scores are kept")
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=f"of acic, {', '.join(SIMULATIONS)}")
    parser.add_argument("--data-sets", type=int, default=3, help="of each simulation")
    parser.add_argument("--acic-rows", type=int, default=2000, help="how many rows to fit, up to 2,000")
    args = parser.parse_args()
    problems = args.problems or [*SIMULATIONS, "acic"]
    if unknown := set(problems) - {*SIMULATIONS, "acic"}:
        parser.error(f"no such problem: {', '.join(unknown)}")

    results = pd.read_csv(args.file).to_dict("records") if args.file.exists() else []
    args.file.parent.mkdir(parents=True, exist_ok=True)
    for name in problems:
        done = sum(result["problem"] == name for result in results)
        for number in range(done, ACIC_SETS if name == "acic" else args.data_sets):
            scores = acic(number, min(args.acic_rows, 2000)) if name == "acic" else simulated(name, number)
            results.append({"problem": name, "data set": number, "TV": np.nan} | scores)
            pd.DataFrame(results).to_csv(args.file, index=False)
    show(pd.DataFrame(results))


if __name__ == "__main__":
    main()
