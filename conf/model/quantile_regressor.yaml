# Any regressor in scikit-learn's style that predicts quantiles. docs/peers.md shows how to name your own.
_target_: sbart_dist.baselines.quantiles.QuantileRegressor
regressor:
  _target_: sklearn.ensemble.HistGradientBoostingRegressor
  loss: quantile
levels_name: quantile
levels_go_to: each_copy # or predict, or constructor
predict_options: null
quantiles: 20
y_transform: auto # as the default model chooses it; or standardize, or none
