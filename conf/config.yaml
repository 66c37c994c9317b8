# The keys of a study. Each group below is a folder of options: choose one with, say, model=paper.
# docs/sweeps.md shows how to set and sweep them.
defaults:
  - _self_
  - data: dunson  # where the rows come from
  - model: default  # the method
  - mcmc: default  # the number and length of chains
  - cluster: local  # where the work runs
  - tracking: mlflow  # where results are logged
  - experiment: null  # a packaged study, which sets any of these and may declare a sweep

replications: null  # data sets for each setting; null: data.folds if the data has folds, or else 3
seed: 0  # every other seed is derived from it
output: null  # a folder or s3://bucket/prefix; null: a folder under outputs/ that is named for the settings
checkpoint_seconds: 30  # how often a running chain saves its state
task_timeout_seconds: null  # a chain, an estimator or a scoring that runs for longer fails; null: no limit
metrics: {}  # your own: NAME: {_target_: module.function}
estimands: {}  # NAME: {kind: quantile, level: 0.9, x: {x1: 0.5}}
keep: null  # all, thinned or metrics; null: what the study keeps already, which at first is all
keep_every: 10  # of the draws, with keep=thinned
until:  # adds replications until the results are precise enough
  se: {}  # METRIC: the Monte Carlo error at which a setting has enough replications
  max_replications: 1000  # the most that a setting gets
cases: []  # for a sweep that is not one grid: a list of mappings from keys to values
