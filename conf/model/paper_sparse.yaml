# The paper's model and sampler, with a proper prior on the base and a Hamiltonian move. The one to sweep.
defaults:
  - paper
  - _self_

base: sparse_linear  # a spike and slab on each slope, so predictors may outnumber rows
basis_moves: hamiltonian  # random walks, and a joint move of all continuous parameters
prior:
  calibrate_sigma: true  # centre the prior of the base's log sd on its value with no tilt, not on log_sigma_mean
  log_sigma_sd: 0.03  # narrow, or chains split between a base that follows the data and a wide one
