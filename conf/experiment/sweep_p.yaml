# @package _global_
# More and more irrelevant predictors (P). Analysis: experiments/sweeps.py
data: {n: 500}
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}
replications: 5
metrics:
  fit_cpu_seconds: {_target_: sbart_dist.scoring.builtin.cpu_seconds}
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default
      data.p: 5,20,50,100  # model=paper's flat prior needs many more rows than predictors
