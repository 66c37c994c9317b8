# @package _global_
# The default model against other estimators, on the benchmark files. Analysis: experiments/peers.py
# Needs the extra "peers", and the files' folder in the environment variable SBART_DATA.
mcmc: {chains: 2, warmup: 1500, draws: 500, thin: 6}
metrics:
  fit_cpu_seconds: {_target_: sbart_dist.scoring.builtin.cpu_seconds}
cases:
  - {data: files, data.problem: dunson, data.p: "5,20", replications: 5}
  - {data: files, data.problem: dunson, data.p: 100, replications: 3}
  - {data: files, data.problem: orlandi, data.p: 5, replications: 3}
  - {data: files, data.problem: friedman, data.p: 10, replications: 3}
  - {data: files, data.problem: linear, data.p: 5, replications: 3}
  - {data: meps}
  - {data: table, data.path: "${oc.env:SBART_DATA}/real/mcycle.csv", data.target: accel}
  - {data: table, data.path: "${oc.env:SBART_DATA}/real/faithful.csv", data.target: eruptions}
hydra:
  sweeper:
    params:
      model: default,stochtree,quantile_forest,ngboost,catboost,catboost_quantiles
