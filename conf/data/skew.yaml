# Skew that turns from left to right with x1, about a strong mean.
_target_: sbart_dist.data.hard_simulations.Skew
n: 800
p: 5
n_test: 200
grid_points: 301
