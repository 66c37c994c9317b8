# A curved trend in x1, plus noise that turns from log-gamma to normal.
_target_: sbart_dist.data.simulations.Orlandi
n: 800
p: 5
n_test: 200
grid_points: 301
