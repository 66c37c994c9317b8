# Heteroskedastic BART. Needs the extra "peers". It runs one chain of its own, and ignores `mcmc`.
_target_: sbart_dist.baselines.peers.Stochtree
mean_trees: 200
variance_trees: 50
warmup: 500
draws: 500
grow_from_root: 10 # sweeps of the warm start
y_transform: auto # as the default model chooses it; or standardize, or none
