# @package _global_
# The paper's application, fitted to all rows. Analysis: experiments/meps.py
# For the paper's own survey year, add data.path=FILE, the public file HC-181.
defaults:
  - override /data: meps
data: {folds: 1}
estimands:  # graduates minus others, among white women of median age and income
  obese_vs_no_diploma: {kind: exceedance, threshold: 35, x: {edu: 17, race: White}, minus: {x: {edu: 10}}}
  obese_vs_high_school: {kind: exceedance, threshold: 35, x: {edu: 17, race: White}, minus: {x: {edu: 12}}}
  median_vs_no_diploma: {kind: quantile, level: 0.5, x: {edu: 17, race: White}, minus: {x: {edu: 10}}}
  median_vs_high_school: {kind: quantile, level: 0.5, x: {edu: 17, race: White}, minus: {x: {edu: 12}}}
hydra:
  sweeper:
    params:
      model: paper,default
