_target_: toy_methods.NormalEstimator
spread: 1.0
