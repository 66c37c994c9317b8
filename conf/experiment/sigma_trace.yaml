# @package _global_
# The drift of the base's sigma under the paper's flat prior. Analysis: experiments/sigma_trace.py
data: {n: 500, p: 20}
mcmc: {chains: 2, warmup: 1000, draws: 700, thin: 20}
replications: 1
hydra:
  sweeper:
    params:
      model: paper,paper_sparse
