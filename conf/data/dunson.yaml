# The paper's simulation: two normals whose weights and means move with x1.
_target_: sbart_dist.data.simulations.Dunson
n: 500
p: 5
n_test: 200
grid_points: 301
