# CatBoost's RMSEWithUncertainty, stopped early and refitted. Needs the extra "peers".
_target_: sbart_dist.baselines.catboost_peers.CatBoost
learning_rate: 0.03
max_rounds: 3000
patience: 100
y_transform: auto # as the default model chooses it; or standardize, or none
