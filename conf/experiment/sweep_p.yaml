# @package _global_
# More and more irrelevant predictors (P). Analysis: experiments/sweeps.py
data: {n: 500}
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}
replications: 5
hydra:
  sweeper:
    params:
      data.p: 5,20,50,200,1000
