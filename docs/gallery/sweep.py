"""A sweep over the number of predictors (P) and of trees (M). Afterwards, `sbart-dist ui sweep` opens it in MLflow."""

from sbart_dist import run_study
from sbart_dist.report import plot_metric

study = run_study(
    "model=paper",
    "mcmc={chains:1,warmup:1000,draws:200,thin:5}",
    "replications=3",
    sweep={"data.p": [2, 5, 20], "model.n_trees": [10, 50]},
    output="sweep",
)
print(
    study.summary[["data.p", "model.n_trees", "tv", "tv_se", "rejected_mean"]].round(3).to_string(index=False)
)
plot_metric(study, "tv", against="data.p").savefig("sweep.png")
