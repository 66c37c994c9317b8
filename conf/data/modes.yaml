# One mode that parts into two as x1 grows.
_target_: sbart_dist.data.hard_simulations.Modes
n: 800
p: 5
n_test: 200
grid_points: 301
