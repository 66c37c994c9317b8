# A strong mean of x1 to x5, with normal noise whose spread grows with x6.
_target_: sbart_dist.data.simulations.Friedman
n: 1000
p: 10
n_test: 200
grid_points: 301
