# The normal linear model in x1 and x2.
_target_: sbart_dist.data.simulations.Linear
n: 500
p: 5
n_test: 200
grid_points: 301
