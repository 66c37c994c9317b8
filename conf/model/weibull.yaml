# A Weibull regression, for data that is censored on the right. Needs the extra "peers".
_target_: sbart_dist.baselines.survival.WeibullRegression
penalty: 0.01
