# docs/configuration.md explains each key.
defaults:
  - _self_
  - data: dunson
  - model: default
  - mcmc: default
  - cluster: local
  - tracking: mlflow
  - experiment: null

replications: null  # null: data.folds if the data has folds, or else 3
seed: 0
output: null  # a folder or s3://bucket/prefix; null: a folder under outputs/ that is named for the settings
checkpoint_seconds: 30
metrics: {}  # your own: NAME: {_target_: module.function}
estimands: {}  # NAME: {kind: quantile, level: 0.9, x: {x1: 0.5}}
keep: null  # all, thinned or metrics; null: what the study keeps already, which at first is all
keep_every: 10  # of the draws, with keep=thinned
until:
  se: {}  # METRIC: the Monte Carlo error at which a setting has enough replications
  max_replications: 1000
cases: []  # for a sweep that is not one grid: a list of mappings from keys to values
