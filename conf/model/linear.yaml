# Least squares with normal errors, as in the published benchmark of experiment=tables.
_target_: sbart_dist.baselines.linear.LinearNormal
