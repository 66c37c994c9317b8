# A strong mean with Student t noise and 3% gross errors.
_target_: sbart_dist.data.hard_simulations.Outliers
n: 800
p: 5
n_test: 200
grid_points: 301
