# @package _global_
# One data set, for the paper's figures of its simulation. Analysis: experiments/simulation.py
data: {n: 500, p: 5}
replications: 1
hydra:
  sweeper:
    params:
      model: paper,paper_sparse,default
