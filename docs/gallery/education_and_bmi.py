"""The paper's question: how does the distribution of BMI differ between 12 and 16 years of school?"""

import pandas as pd

from sbart_dist import InputError, SBARTDensity
from sbart_dist.data.meps import Meps
from sbart_dist.report import plot_average_densities

try:
    survey = Meps(folds=1).load(replication=0, seed=0)
except InputError as error:
    raise SystemExit(f"This example needs the survey, which is not part of the package: {error}") from None

paper = {"base": "linear", "basis_moves": "prior", "y_transform": "standardize"}  # model=paper
model = SBARTDensity(**paper, n_jobs=-1).fit(survey.X, pd.Series(survey.y, name="BMI"))

print(model.contrast(survey.X, "edu", (12, 16), kind="exceedance", threshold=35).round(3))
plot_average_densities(model, "edu", (12, 16)).savefig("education_and_bmi.png")
