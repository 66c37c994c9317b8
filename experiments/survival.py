"""SBART-DS beside Kaplan-Meier, a Weibull regression and a random survival forest. Needs the extra "peers".

    sbart-dist run experiment=survival output=STUDY
    python experiments/survival.py STUDY

Prints the study's scores, then cross-validates on two data sets that scikit-survival ships: the German Breast
Cancer Study Group 2 (Schumacher et al., 1994) and the Worcester Heart Attack Study (Hosmer, Lemeshow and May, 2008).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import mean_and_error, print_table, study_and_figures
from sksurv import datasets, metrics

from sbart_dist import SBARTDensity
from sbart_dist.baselines.survival import KaplanMeier, SurvivalForest, WeibullRegression

FOLDS = 5
METHODS: dict[str, Callable[[], Any]] = {
    "default": lambda: SBARTDensity(chains=2, warmup=500, draws=500, thin=2),
    "kaplan_meier": KaplanMeier,
    "weibull": WeibullRegression,
    "survival_forest": SurvivalForest,
}


def cross_validate(method: Callable[[], Any], X: pd.DataFrame, outcome: np.ndarray) -> pd.DataFrame:
    """Row i is in fold i mod 5. Both scores weight rows by their inverse chance of not being censored."""
    seen, time = (outcome[name] for name in outcome.dtype.names or ())
    times = np.linspace(np.quantile(time, 0.1), np.quantile(time, 0.8), 50)
    scores = []
    for fold in range(FOLDS):
        test = np.arange(len(X)) % FOLDS == fold
        model = method().fit(X[~test], time[~test], y_upper=np.where(seen, time, np.inf)[~test])
        survival = model.predict_survival(X[test], times)
        risk = -survival.mean(axis=1)
        scores.append(
            {
                "integrated Brier score": metrics.integrated_brier_score(
                    outcome, outcome[test], survival, times
                ),
                "concordance": metrics.concordance_index_ipcw(outcome, outcome[test], risk, times[-1])[0],
            }
        )
    return pd.DataFrame(scores)


def main() -> None:
    study, _ = study_and_figures(__doc__)
    rows: list[dict[str, object]] = [
        {"data": data, "model": model}
        | {name: mean_and_error(group[name]) for name in ("tv", "crps", "coverage_90")}
        for (data, model), group in study.metrics.groupby(["data", "model"], sort=False)
    ]
    print_table("Simulations: mean and standard error over replications", rows)
    rows = []
    for data, load in (("GBSG2", datasets.load_gbsg2), ("WHAS500", datasets.load_whas500)):
        for model, method in METHODS.items():
            scores = cross_validate(method, *load())
            rows.append(
                {"data": data, "model": model} | {name: mean_and_error(scores[name]) for name in scores}
            )
    print_table(f"Public data: mean and standard error over {FOLDS} folds", rows)


if __name__ == "__main__":
    main()
