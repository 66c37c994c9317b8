# @package _global_
# How the error falls with the number of rows (N). Analysis: experiments/sweeps.py
data: {p: 5}
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}
replications: 5
metrics:
  fit_cpu_seconds: {_target_: sbart_dist.scoring.builtin.cpu_seconds}
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default
      data.n: 250,500,1000,2000,4000
