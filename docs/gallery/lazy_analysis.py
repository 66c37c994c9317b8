"""How often does the 95% band of a median hold the truth? The draws of a whole study answer that, a block at a time."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sbart_dist import run_study

study = run_study(
    *["model=paper_sparse", "model.n_trees=10", "data=linear", "data.p=2", "tracking=none"],
    "mcmc={chains:1,warmup:200,draws:200,thin:1}",
    "replications=60",
    sweep={"data.n": [50, 200]},
    output="large",
)

rows = pd.DataFrame({"x1": np.linspace(0.05, 0.95, 10), "x2": 0.5})
truth = (1 + 2 * rows.x1 - rows.x2).to_numpy()

figure = Figure(figsize=(5, 3), layout="constrained")
axes = figure.subplots()
for setting in study.settings:
    medians = setting.quantile_draws(rows, [0.5]).squeeze("level")  # lazy: (replication, chain, draw, row)
    share_below = (medians < truth).mean(["chain", "draw"])
    coverage = (abs(share_below - 0.5) <= 0.475).mean("replication")
    axes.plot(rows.x1, coverage.compute(), "o-", label=setting.label)  # the draws are read only here
axes.axhline(0.95, color="black", linestyle=":")
axes.set(xlabel="x1", ylabel="coverage of the median's 95% band", ylim=(0.6, 1.02))
axes.legend()
figure.savefig("lazy_analysis.png")
