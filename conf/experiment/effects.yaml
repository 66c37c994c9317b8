# @package _global_
# Whether intervals for a treatment's effects cover, with and without confounding. Analysis: sbart-dist table DIR
defaults:
  - override /data: treatment
replications: 100  # for each setting
data: {n_test: 20, grid_points: 101}  # few held-out rows, as only the estimands matter here
mcmc: {chains: 1, warmup: 400, draws: 200, thin: 3}  # one short chain
keep: metrics  # no draws are kept
estimands:  # everyone treated, minus no one
  mean: {kind: mean, average: true, x: {x1: 1}, minus: {x: {x1: 0}}}
  q90: {kind: quantile, level: 0.9, average: true, x: {x1: 1}, minus: {x: {x1: 0}}}
hydra:
  sweeper:
    params:
      data.n: 300,1000
      data.confounding: 0,1.5
