# @package _global_
# The paper's application, fitted to all rows. Analysis: experiments/meps.py
# For the paper's own survey year, add data.path=FILE, the public file HC-181.
defaults:
  - override /data: meps
data: {folds: 1}
hydra:
  sweeper:
    params:
      model: paper,default
