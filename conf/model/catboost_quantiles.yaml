# CatBoost's MultiQuantile, smoothed by a normal kernel: a flexible shape. Needs the extra "peers".
_target_: sbart_dist.baselines.catboost_peers.CatBoostQuantiles
quantiles: 20
learning_rate: 0.05
max_rounds: 3000
patience: 50
y_transform: auto # as the default model chooses it; or standardize, or none
