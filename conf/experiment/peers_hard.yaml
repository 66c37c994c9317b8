# @package _global_
# The same comparison on skewed, heavy-tailed, parting and rounded outcomes. Analysis: experiments/peers.py
# Needs the extra "peers", and the files that experiments/export_rdatasets.py writes.
mcmc: {chains: 2, warmup: 1000, draws: 500, thin: 4}
metrics:
  fit_cpu_seconds: {_target_: sbart_dist.scoring.builtin.cpu_seconds}
cases:
  - {data: "prices,outliers,skew,modes,rounded", replications: 3}
  - {data: table, data.path: outputs/rdatasets/housing.csv, data.target: price}
  - {data: table, data.path: outputs/rdatasets/wages.csv, data.target: wage}
  - {data: table, data.path: outputs/rdatasets/diamonds.csv, data.target: price}
hydra:
  sweeper:
    params:
      model: default,stochtree,quantile_forest,ngboost,catboost,catboost_quantiles
