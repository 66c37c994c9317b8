# One survival curve for all rows, for data that is censored on the right.
_target_: sbart_dist.baselines.survival.KaplanMeier
