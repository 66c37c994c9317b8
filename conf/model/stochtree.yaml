# Heteroskedastic BART. Needs the extra "peers". It runs one chain of its own, and ignores `mcmc`.
_target_: sbart_dist.baselines.peers.Stochtree
mean_trees: 200
variance_trees: 50
warmup: 500
draws: 500
