# A quantile regression forest, smoothed by a normal kernel. Needs the extra "peers".
_target_: sbart_dist.baselines.peers.QuantileForest
n_trees: 100
quantiles: 60
adaptive: true # the bandwidth follows the spread of each row
y_transform: auto # as the default model chooses it; or standardize, or none
