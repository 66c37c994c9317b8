# CatBoost without our transform of y: the yardstick for CPU time. Needs the extra "peers".
defaults:
  - catboost
  - _self_

y_transform: standardize
