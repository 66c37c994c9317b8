"""BMI by education among white women of median age and income, and the part that each predictor plays.

    sbart-dist run experiment=meps
    python experiments/meps.py outputs/meps --figures DIR

The paper finds that the mode hardly moves with education, that highly educated women are less likely to be
highly obese, that education alone matters in the tilt, and that income is strong in the base model.
"""

import numpy as np
import pandas as pd
import xarray as xr
from common import interval, new_figure, print_table, save, study_and_figures
from matplotlib.axes import Axes

from sbart_dist.results.study import SettingResults

# The years of school at which each level is shown, and the range that it stands for in the raw data.
LEVELS = {
    "no diploma": (10, 0, 11),
    "high school": (12, 12, 12),
    "bachelor's": (16, 16, 16),
    "graduate": (17, 17, 17),
}
BMI = np.linspace(10, 75, 326)
HIGHLY_OBESE = 35
COLOURS = ("#0072b2", "#d55e00")


def by_education(setting: SettingResults, panels: np.ndarray, colour: str) -> None:
    data, posterior, name = setting.data(0), setting.posterior(0, draws=1000), setting.value("model")
    typical = {"log_income": data.X.log_income.median(), "age": data.X.age.median(), "race": "White"}
    rows = pd.DataFrame([{"edu": years, **typical} for years, _, _ in LEVELS.values()])
    density = posterior.density_draws(rows, BMI)
    low, median, high = np.moveaxis(posterior.quantile_draws(rows, [0.1, 0.5, 0.9]), -1, 0)
    obese = 100 * (1 - posterior.cdf_draws(rows, [HIGHLY_OBESE])[..., 0])
    summaries = {
        "mode": (BMI[density.argmax(axis=-1)], 1),
        "median": (median, 1),
        "90th percentile": (high, 1),
        "skewness": ((high + low - 2 * median) / (high - low), 2),
        f"% with BMI over {HIGHLY_OBESE}": (obese, 1),
    }
    table: list[dict[str, object]] = []
    for at, (axes, (level, (years, least, most))) in enumerate(zip(panels, LEVELS.items(), strict=True)):
        band = np.quantile(density[:, at], [0.025, 0.975], axis=0)
        axes.plot(BMI, density[:, at].mean(axis=0), color=colour, label=f"model={name}")
        axes.fill_between(BMI, *band, color=colour, alpha=0.22, linewidth=0)
        axes.set(title=f"{level} ({years} years)", xlim=(14, 52), xlabel="BMI")
        seen = data.y[(data.X.race == "White") & data.X.edu.between(least, most)]
        raw = f"{100 * np.mean(seen > HIGHLY_OBESE):.1f} of {len(seen)}" if len(seen) else ""
        cells = {title: interval(draws[:, at], decimals) for title, (draws, decimals) in summaries.items()}
        table.append({"education": level, **cells, "raw %, at any income": raw})
    for at, level in enumerate(list(LEVELS)[:2]):
        shapes = {
            title: summaries[title] for title in ("mode", "skewness")
        }  # the rest are the config's estimands
        cells = {title: interval(draws[:, -1] - draws[:, at], d) for title, (draws, d) in shapes.items()}
        table.append({"education": f"graduate minus {level}", **cells})
    print_table(
        f"model={name}: posterior medians [95%]. Skewness is (q90 + q10 - 2 q50) / (q90 - q10).", table
    )


def intervals(axes: Axes, draws: xr.DataArray, title: str, colour: str, offset: float) -> list[dict]:
    """Draw the median and the 66% and 95% intervals of each label on the last dimension, and list them."""
    labels = draws[draws.dims[-1]].to_numpy()
    values = draws.to_numpy().reshape(-1, len(labels))
    lowest, low, median, high, highest = np.quantile(values, [0.025, 0.17, 0.5, 0.83, 0.975], axis=0)
    places = np.arange(len(labels)) + offset
    axes.hlines(places, lowest, highest, color=colour, linewidth=1)
    axes.hlines(places, low, high, color=colour, linewidth=3.5)
    axes.plot(median, places, "o", color=colour, markerfacecolor="white")
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=title, ylim=(len(labels) - 0.5, -0.5))
    largest = np.abs(values).max(axis=1, keepdims=True)
    return [
        {
            title: label,
            "median": f"{median[at]:.3f}",
            "66%": f"[{low[at]:.3f}, {high[at]:.3f}]",
            "95%": f"[{lowest[at]:.3f}, {highest[at]:.3f}]",
            "largest in": f"{np.mean((np.abs(values) == largest)[:, at] & (largest[:, 0] > 0)):.0%} of draws",
        }
        for at, label in enumerate(labels)
    ]


def main() -> None:
    study, figures = study_and_figures(__doc__)
    densities, [panels] = new_figure(1, len(LEVELS), (10, 3), sharey=True)
    parts, [[left, right]] = new_figure(1, 2, (9, 3.6))
    for at, setting in enumerate(study.settings):
        name, colour, scores = setting.value("model"), COLOURS[at % 2], setting.scores[0]
        draws, offset = setting.draws.sel(replication=0), 0.3 * at - 0.15 * (len(study.settings) - 1)
        print(f"model={name}: R-hat {scores['rhat_median']:.2f} (worst {scores['rhat_worst']:.2f}).", end=" ")
        print(*setting.notes(0), *setting.warnings, "\n")
        by_education(setting, panels, colour)
        print_table(
            f"model={name}: graduates minus others, as posterior means with 95% intervals.",
            [
                {"estimand": one}
                | {part: f"{scores[f'{one}_{part}']:.3f}" for part in ("estimate", "lower", "upper")}
                for one in setting.estimand_names
            ],
        )
        print_table(
            f"model={name}: in standard deviations of the outcome, after any transform, and of the column.",
            intervals(left, draws.coefficient, "base coefficient", colour, offset),
        )
        shares = intervals(
            right, draws.split_share.sel(forest="tilt"), "splitting proportion", colour, offset
        )
        uses = setting.posterior(0, draws=1000).importance(setting.data(0).X)  # type: ignore[attr-defined]
        print_table(
            f"model={name}: the tilt's splitting proportions, each predictor's effect and its mean uses.",
            [row | used for row, used in zip(shares, uses.round(2).to_dict("records"), strict=True)],
        )
    panels[0].set(ylabel="density, with 95% band", ylim=(0, None))
    left.axvline(0, color="black", linewidth=0.8)
    for figure, name in ((densities, "meps_densities"), (parts, "meps_coefficients")):
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
        )
        save(figure, figures, name)


if __name__ == "__main__":
    main()
