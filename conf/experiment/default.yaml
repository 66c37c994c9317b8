# @package _global_
# What `sbart-dist run` does unless it is given data, a model or a sweep: predictors (P) by trees (M),
# for the paper's model, its variant with a sparse prior, and the default.
replications: 2
mcmc:
  chains: 2
  warmup: 1000
  draws: 500
  thin: 4
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default
      data.p: 5,20
      model.n_trees: 20,50
