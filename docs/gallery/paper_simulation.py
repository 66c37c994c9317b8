"""The paper's simulation: a mode that parts in two as x1 grows, beside four predictors that do nothing."""

from sbart_dist import run_study
from sbart_dist.report import plot_densities

study = run_study(
    "model=paper",
    "data=dunson",
    "data.n=500",
    "data.p=5",
    "mcmc.chains=2",
    "replications=1",
    output="simulation",
)
print(study.summary[["tv", "band_coverage", "rejected_mean"]].round(2).to_string(index=False))
plot_densities(study.setting()).savefig("paper_simulation.png")
