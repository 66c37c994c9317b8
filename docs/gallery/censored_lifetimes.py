"""Lifetimes of machines, of which over a third were still running when the records end."""

import numpy as np
import pandas as pd

from sbart_dist import SBARTDensity
from sbart_dist.report import plot_survival

rng = np.random.default_rng(0)
X = pd.DataFrame({"load": rng.random(500)})
lifetime = pd.Series(10 * np.exp(-X["load"]) * rng.weibull(2.5, 500), name="years")
follow_up = rng.uniform(0, 14, 500)

# A censored row's lifetime lies between y and y_upper.
y, y_upper = np.minimum(lifetime, follow_up), np.where(lifetime <= follow_up, lifetime, np.inf)
model = SBARTDensity(lower=0, n_jobs=-1).fit(X, y, y_upper=y_upper)

loads = pd.DataFrame({"load": [0.1, 0.9]}, index=["low load", "high load"])
print("Chance of lasting 5 years:", model.predict_survival(loads, 5).round(2))
print("The truth:", np.exp(-((5 / (10 * np.exp(-loads["load"].to_numpy()))) ** 2.5)).round(2))
plot_survival(model, X=loads).savefig("censored_lifetimes.png")
