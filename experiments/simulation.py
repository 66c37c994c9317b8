"""The paper's figures of its simulation: the mean, the rejected points and six densities.

sbart-dist run experiment=simulation
python experiments/simulation.py outputs/simulation --figures DIR
"""

import numpy as np
import pandas as pd
from common import interval, new_figure, print_table, save, study_and_figures
from matplotlib.axes import Axes

from sbart_dist.data.simulations import Dunson

SHOWN_X1 = np.array([0.14, 0.28, 0.42, 0.58, 0.72, 0.86])
CURVE_X1 = np.linspace(0.01, 0.99, 50)
BLUE, ORANGE = "#0072b2", "#d55e00"


def rows_at(x1: np.ndarray, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(0.5, range(len(x1)), columns).assign(x1=x1)


def draw_band(axes: Axes, along: np.ndarray, draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Gives where the band holds the truth."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    axes.plot(along, draws.mean(axis=0), color=BLUE, label="posterior mean")
    axes.fill_between(along, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label="95% band")
    axes.plot(along, truth, "--", color=ORANGE, label="truth")
    return (lower <= truth) & (truth <= upper)


def main() -> None:
    study, figures = study_and_figures(__doc__)
    table = []
    for setting in study.settings:
        name, data, posterior = setting.value("model"), setting.data(0), setting.posterior(0, draws=1000)
        rejected = setting.stats.rejected[0, :, setting.value("mcmc.warmup") :].to_numpy().ravel()

        figure, [[left, right]] = new_figure(1, 2, (9, 3.3))
        rows = rows_at(CURVE_X1, data.X.columns)
        true_mean = np.trapezoid(data.grid * Dunson().density(rows.to_numpy(), data.grid), data.grid)
        left.plot(data.X.x1, data.y, ".", color="#c4c4c4", markersize=4, zorder=0)
        holds_mean = draw_band(left, CURVE_X1, posterior.mean_draws(rows), true_mean)
        left.set(xlabel="$x_1$", ylabel="$y$")
        left.legend(frameon=False)
        right.hist(rejected, bins=40, color=BLUE, alpha=0.7)
        is_expected = setting.rejected_kind == "expectation"
        right.set(
            xlabel=f"{'expected ' * is_expected}rejected points, for {len(data.y)} rows",
            ylabel="posterior",
            yticks=[],
        )
        save(figure, figures, f"simulation_mean_{name}")

        figure, panels = new_figure(2, 3, (9, 4.8), sharex=True, sharey=True)
        rows, grid = rows_at(SHOWN_X1, data.X.columns), np.linspace(-0.7, 1.4, 211)
        draws, truths = posterior.density_draws(rows, grid), Dunson().density(rows.to_numpy(), grid)
        holds_density = []
        for at, (axes, truth) in enumerate(zip(panels.flat, truths, strict=True)):
            holds_density += [*draw_band(axes, grid, draws[:, at], truth)[truth > 0.05 * truth.max()]]
            axes.set_title(f"$x_1$ = {SHOWN_X1[at]}", fontsize=11)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
        figure.supxlabel("$y$")
        figure.supylabel(r"$f(y \mid x)$")
        save(figure, figures, f"simulation_densities_{name}")

        scores = setting.scores[0]
        table.append(
            {
                "model": name,
                "TV": f"{scores['tv']:.3f}",
                "mean inside its band": f"{holds_mean.mean():.0%}",
                "six densities inside their bands": f"{np.mean(holds_density):.0%}",
                "rejected points [95%]": interval(rejected, 0) + " (expected)" * is_expected,
                "R-hat, median and worst": f"{scores['rhat_median']:.2f}, {scores['rhat_worst']:.2f}",
            }
        )
    print_table("One data set. Densities are checked where the truth is above 5% of its peak:", table)


if __name__ == "__main__":
    main()
