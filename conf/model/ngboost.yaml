# Boosted normal distributions, with early stopping. Needs the extra "peers".
_target_: sbart_dist.baselines.peers.NGBoost
max_rounds: 2000
patience: 50
refit: true
y_transform: auto # as the default model chooses it; or standardize, or none
