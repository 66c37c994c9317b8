"""How education changes the distribution of BMI, at typical values and over all the women in the survey.

    sbart-dist run experiment=meps
    python experiments/meps.py outputs/meps --figures DIR

The paper finds that the mode hardly moves with education, that highly educated women are less likely to be
highly obese, that education alone matters in the tilt, and that income is strong in the base model.
The figures are of the study's first model.
"""

import numpy as np
import pandas as pd
from common import colour, new_figure, print_table, save, study_and_figures

from sbart_dist import report
from sbart_dist.data.typical import typical_rows
from sbart_dist.model.fitted import FittedDensity

YEARS = [12, 10, 16, 17]  # high school, with which the others are compared; no diploma; bachelor's; graduate
QUESTIONS: dict[str, dict] = {
    "median": {"kind": "quantile", "level": 0.5},
    "90th percentile": {"kind": "quantile", "level": 0.9},
    "P(BMI > 35)": {"kind": "exceedance", "threshold": 35},
}
BMI = np.linspace(15, 40, 126)


def by_education(fit: FittedDensity, X: pd.DataFrame) -> list[dict]:
    density = fit.average(X, {"edu": YEARS}, kind="density", grid=BMI, return_draws=True)[1]
    modes = BMI[density.to_numpy().reshape(-1, len(YEARS), len(BMI)).argmax(axis=-1)]
    modes = np.quantile(np.c_[modes, modes[:, 1:] - modes[:, :1]], [0.5, 0.025, 0.975], axis=0).T
    columns = {"mode": ["{:.1f} [{:.1f}, {:.1f}]".format(*line) for line in modes]}
    for title, asked in QUESTIONS.items():
        table = pd.concat([fit.average(X, {"edu": YEARS}, **asked), fit.contrast(X, "edu", YEARS, **asked)])
        form = ".1%" if "threshold" in asked else ".1f"
        columns[title] = [
            f"{t.estimate:{form}} [{t.lower:{form}}, {t.upper:{form}}]" for t in table.itertuples()
        ]
    names = [*YEARS, *(f"{years} minus {YEARS[0]}" for years in YEARS[1:])]
    return pd.DataFrame({"years of school": names, **columns}).to_dict("records")


def main() -> None:
    study, figures = study_and_figures(__doc__)
    women, first = study.settings[0].data(0).X, study.settings[0]
    typical = typical_rows(women, 1).assign(race="White")
    for setting in study.settings:
        print(f"{setting.label}: R-hat {setting.scores[0]['rhat_median']:.2f}.", *setting.warnings, "\n")
        fit = setting.fit()
        print_table("White women of median age and income, with 95% intervals.", by_education(fit, typical))
        print_table("Averaged over all the women, with 95% intervals.", by_education(fit, women))
    save(report.plot_average_densities(first, "edu", sorted(YEARS), X=typical), figures, "meps_densities")
    save(report.plot_quantile_effects(first, "edu", YEARS), figures, "meps_quantile_effects")

    figure, [panels] = new_figure(1, 2, (9, 3.2))
    draws = first.draws.sel(replication=0, forest="tilt")
    for axes, name in zip(panels, ("coefficient", "split_share"), strict=True):
        values = pd.DataFrame(draws[name].stack(sample=["chain", "draw"]).to_pandas())
        table = values.quantile([0.025, 0.17, 0.5, 0.83, 0.975], axis=1).T
        axes.hlines(table.index, table[0.025], table[0.975], colour(0), linewidth=1)
        axes.hlines(table.index, table[0.17], table[0.83], colour(0), linewidth=3.5)
        axes.plot(table[0.5], table.index, "o", color=colour(0), markerfacecolor="white")
        axes.set_xlabel("base coefficient" if name == "coefficient" else "splitting proportion in the tilt")
        table["largest in"] = values.abs().idxmax().value_counts(normalize=True)
        print_table(
            f"{first.label}: quantiles of {name}.", table.fillna(0).round(3).reset_index().to_dict("records")
        )
    panels[0].axvline(0, color="black", linewidth=0.8)
    save(figure, figures, "meps_coefficients")


if __name__ == "__main__":
    main()
