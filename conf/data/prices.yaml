# Log-normal prices over four orders of magnitude.
_target_: sbart_dist.data.hard_simulations.Prices
n: 800
p: 5
n_test: 200
grid_points: 301
