# @package _global_
# The number of trees (M) by cross-validation. Analysis: experiments/choose_m.py
# For your own file, add: data=table data.path=FILE data.target=COLUMN
defaults:
  - override /data: meps
  - override /model: paper
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}
hydra:
  sweeper:
    params:
      model.n_trees: 10,20,50,100
