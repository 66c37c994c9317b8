# @package _global_
# What each part of the default model buys, on one split of six tables. Analysis: experiments/tables.py
defaults:
  - tables
  - _self_

replications: 1
mcmc: {chains: 2, warmup: 500, draws: 250, thin: 4}
cases:
  - {}
  - {model.network: false}
  - {model.prior.warp_sd: 0}
  - {model.prior.network_scale_sd: 0, model.prior.network_shape_sd: 0}
  - {model.prior.sigma_mu_scale: 1e-6}
hydra:
  sweeper:
    params:
      model: default
      data.name: Kin8nm,CalHousing,Protein,BikeSharing,Diamonds,CPUact
