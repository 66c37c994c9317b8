# CatBoost on y as it is: the yardstick for CPU time. Needs the extra "peers".
defaults:
  - catboost
  - _self_

y_transform: none
