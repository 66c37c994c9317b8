# @package _global_
# What `sbart-dist run` does unless it is given data, a model or a sweep: predictors (P) by trees (M).
mcmc:
  chains: 2
  warmup: 1000
  draws: 500
  thin: 6
hydra:
  sweeper:
    params:
      data.p: 5,20
      model.n_trees: 20,50
