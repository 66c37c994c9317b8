# @package _global_
# Censored lifetimes, beside the usual survival methods. Analysis: experiments/survival.py
# Needs the extra "peers".
replications: 3
mcmc: {chains: 2, warmup: 500, draws: 500, thin: 2}
hydra:
  sweeper:
    params:
      data: wear_out,bathtub
      model: default,kaplan_meier,weibull,survival_forest
