# @package _global_
# The number of trees (M). Analysis: experiments/sweeps.py
data: {n: 500, p: 20}
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}
replications: 5
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default
      model.n_trees: 10,20,50,100,200
