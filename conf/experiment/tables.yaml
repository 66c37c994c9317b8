# @package _global_
# The benchmark of Izbicki and Rodrigues at n = 1,000, on their splits. Analysis: experiments/tables.py
# Needs the files' folder in the environment variable SBART_DATA. docs/peers.md lists the other models.
defaults:
  - override /data: benchmark
  - override /mcmc: auto

metrics:
  fit_cpu_seconds: {_target_: sbart_dist.scoring.builtin.cpu_seconds}
  benchmark: {_target_: sbart_dist.scoring.benchmark.scores}
cases:
  - {data.name: "Kin8nm,CalHousing,SpaceGA,BikeSharing,Diamonds,House16H,CPUact,Digits", replications: 5}
  - {data.name: "GridStability,Protein,Sulfur,HealthInsurance,WhiteWine,NavalPropulsion", replications: 4}
hydra:
  sweeper:
    params:
      model: default,linear
