"""Simulation-based calibration (Talts and others, 2018), with each replication a Dask task.

    python experiments/calibration.py [MODEL ...] [--replications 400] [--scheduler ADDRESS] [--figures DIR]

Parameters come from the prior and data from them. If the sampler is right, and has converged from its usual cold
start, the true value of any quantity is equally likely to take each rank among the posterior draws.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import new_figure, parser_for, print_table, save
from scipy import stats

from sbart_dist.clusters.clients import open_client
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.prior_predictive import sample_prior

ROWS, BINS = 40, 10
SCHEDULE = Schedule(warmup=500, draws=49, thin=30)
# Priors must not depend on the data, so the default's transform and pilot are set by hand. The other bases get smaller
# forests, and priors that are proper and keep y within single precision.
PRIOR = {
    "intercept_sd": 0.7,
    "slope_sd": 0.4,
    "log_sigma_sd": 0.4,
    "sigma_mu_scale": 0.5,
    "location_sigma_mu_scale": 0.1,
    "scale_sigma_mu_scale": 0.03,
    "tail_log_sd": 0.5,
}
COMMON = {"n_trees": 10, "base_trees": 4, "y_transform": "none", "prior": PRIOR}
MODELS: dict[str, dict[str, Any]] = {
    "default": {"y_transform": "none", "network": True, "mixture": False},
    "no-network": {"y_transform": "none", "network": False, "mixture": False},
    "location-scale": COMMON | {"base": "location_scale"},
    "paper": COMMON | {"base": "linear", "basis_moves": "prior"},
    "logit-matern-forest": COMMON | {"link": "logit", "kernel": "matern", "base": "forest"},
    "t-cauchy-sparse": COMMON | {"link": "t", "kernel": "cauchy", "base": "sparse_linear"},
}
_SEEDS_PER_MODEL = 10**6  # shared seeds would give every model the same luck
PARAMETERS = ("gamma", "rho", "sigma_mu", "sigma")
QUANTITIES = (*PARAMETERS, "F(0 | x)", "log likelihood")


def ranks(settings: dict[str, Any], seed: int) -> list[int]:
    # Evenly spread columns get no transform, whatever y is.
    columns = np.random.default_rng([seed, 1]).permuted(np.tile(np.linspace(0, 1, ROWS), (3, 1)), axis=1)
    X = pd.DataFrame(columns.T, columns=["x1", "x2", "x3"])
    truth, model = sample_prior(X, 1, seed, **settings), SBART(**settings)
    chain = model.start(X, truth.y[0], SCHEDULE, seed + _SEEDS_PER_MODEL // 2)
    draws = chain.advance(SCHEDULE.iterations).draws
    both = {name: np.concatenate([truth.draws[name], draws[name]]) for name in draws}
    posterior = model.posterior(chain.context, both)
    values = [both[name].reshape(posterior.n_draws, -1)[:, 0] for name in PARAMETERS]
    values.append(posterior.cdf_draws(X[:1], [0.0])[:, 0, 0])
    values.append(np.log(posterior.density_draws(X, truth.y.T) + 1e-300).sum(axis=(1, 2)))
    ties = np.random.default_rng([seed, 2]).random(posterior.n_draws)
    return [int(np.lexsort((ties, value)).argmin()) for value in values]


def show(found: dict[str, np.ndarray], figures: Path | None) -> None:
    figure, axes = new_figure(
        len(found), len(QUANTITIES), (10, 1 + 1.2 * len(found)), sharex=True, sharey=True
    )
    rows = []
    for (name, table), panels in zip(found.items(), axes, strict=True):
        row: dict[str, object] = {"model": name}
        for quantity, column, panel in zip(QUANTITIES, table.T, panels, strict=True):
            counts, edges = np.histogram(column, BINS, (0, SCHEDULE.draws + 1))
            panel.axhspan(*stats.binom.interval(0.99, len(column), 1 / BINS), color="0.88")
            panel.stairs(counts, edges, linewidth=1.5)
            shift = (column.mean() - SCHEDULE.draws / 2) / stats.sem(column)
            row[quantity] = f"{stats.chisquare(counts).pvalue:.3f} ({shift:+.1f})"
        panels[0].set_ylabel(name, fontsize=8)
        row["truth fits best"] = f"{np.mean(table[:, -1] == SCHEDULE.draws):.1%}"
        rows.append(row)
    for quantity, panel in zip(QUANTITIES, axes[0], strict=True):
        panel.set_title(quantity)
    figure.supxlabel("rank of the truth among the draws; grey holds 99% of a uniform's counts", fontsize=10)
    print_table("Chi-squared p-values for uniform ranks, and the mean rank's shift in standard errors", rows)
    print(
        f"A right sampler lets the truth fit better than every draw in {1 / (SCHEDULE.draws + 1):.0%} of data sets."
    )
    save(figure, figures, "calibration")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"of {', '.join(MODELS)} (default: all)")
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a running Dask scheduler (default: this machine)"
    )
    args = parser.parse_args()
    if unknown := set(args.models) - set(MODELS):
        parser.error(f"no such model: {', '.join(unknown)}")
    chosen = {name: k * _SEEDS_PER_MODEL for k, name in enumerate(MODELS) if name in (args.models or MODELS)}
    for name in chosen:
        SBART(**MODELS[name]).compile()
    cluster = {"kind": "address", "address": args.scheduler} if args.scheduler else {"kind": "local"}
    with open_client(cluster) as client:
        futures = {
            name: client.map(
                ranks, [MODELS[name]] * args.replications, range(first, first + args.replications)
            )
            for name, first in chosen.items()
        }
        show({name: np.array(client.gather(tasks)) for name, tasks in futures.items()}, args.figures)


if __name__ == "__main__":
    main()
