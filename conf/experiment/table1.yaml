# @package _global_
# The paper's Table 1. Analysis: experiments/table1.py
data: {n: 500, p: 20}
mcmc: {chains: 1, warmup: 1000, draws: 500, thin: 4}  # enough for the mean density, which is all that TV reads
replications: 100
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default,dp_mixture
