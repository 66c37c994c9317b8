# @package _global_
# The number of trees (M). Analysis: experiments/sweeps.py
data: {n: 500, p: 20}
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}
replications: 5
metrics:
  fit_cpu_seconds: {_target_: sbart_dist.scoring.builtin.cpu_seconds}
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default
      model.n_trees: 10,20,50,100,200
