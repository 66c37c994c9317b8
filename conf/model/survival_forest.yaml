# A random survival forest, for data that is censored on the right. Needs the extra "peers".
_target_: sbart_dist.baselines.survival.SurvivalForest
trees: 300
leaf_sizes: [5, 15, 30]  # the one with the best out-of-bag concordance is used
