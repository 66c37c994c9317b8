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
cases: []  # for a sweep that is not one grid: a list of mappings from keys to values
