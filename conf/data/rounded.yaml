# A gamma outcome recorded in whole numbers. The truth is its density before rounding.
_target_: sbart_dist.data.hard_simulations.Rounded
n: 800
p: 5
n_test: 200
grid_points: 301
