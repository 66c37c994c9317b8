"""Densities drawn from the prior shrink to the base model as sigma_mu falls or gamma rises.

    python experiments/prior.py --figures DIR

The base is pinned at the standard normal, so that all the variation is the tilt's.
"""

import numpy as np
import pandas as pd
from common import interval, new_figure, parser_for, print_table, save
from scipy.stats import norm

from sbart_dist.model.sbart.prior_predictive import prior_density_draws

PINNED_BASE = {"intercept_sd": 1e-4, "slope_sd": 1e-4, "log_sigma_mean": 0.0, "log_sigma_sd": 1e-4}
SIGMA_MU_SCALES, GAMMA_MEANS = (5.0, 1.5, 0.2), (1.0, 4.0)
DRAWS, SHOWN = 400, 25


def main() -> None:
    figures = parser_for(__doc__).parse_args().figures
    X = pd.DataFrame({"x": np.linspace(0, 1, 11)})
    grid = np.linspace(-5, 5, 401)
    base = norm.pdf(grid)
    figure, panels = new_figure(len(GAMMA_MEANS), len(SIGMA_MU_SCALES), (9, 4.8), sharex=True, sharey=True)
    table = []
    for gamma, row in zip(GAMMA_MEANS, panels, strict=True):
        cells: dict[str, object] = {"gamma_mean": gamma}
        for scale, axes in zip(SIGMA_MU_SCALES, row, strict=True):
            prior = PINNED_BASE | {"gamma_mean": gamma, "sigma_mu_scale": scale}
            draws = prior_density_draws(X, grid, DRAWS, 0, base="sparse_linear", prior=prior)[:, len(X) // 2]
            hellinger = np.sqrt(np.trapezoid((np.sqrt(draws) - np.sqrt(base)) ** 2, grid))
            cells[f"sigma_mu_scale={scale:g}"] = interval(hellinger, 3)
            axes.plot(grid, draws[:SHOWN].T, color="#0072b2", linewidth=0.7, alpha=0.6)
            axes.plot(grid, base, "--", color="black", label="base model")
            axes.set_title(f"gamma_mean={gamma:g}, sigma_mu_scale={scale:g}", fontsize=9)
        table.append(cells)
    print_table(f"Hellinger distance from the base model: median [95%] of {DRAWS} prior draws.", table)
    panels[0, 0].set(xlim=(-3.5, 3.5), ylim=(0, 1.2))
    panels[0, -1].legend(frameon=False)
    figure.supxlabel("standardised $y$")
    figure.supylabel(r"$f(y \mid x)$")
    save(figure, figures, "prior")


if __name__ == "__main__":
    main()
