# @package _global_
# What `sbart-dist run` does unless it is given data, a model or a sweep: predictors (P) by trees (M).
hydra:
  sweeper:
    params:
      data.p: 5,20
      model.n_trees: 20,50
