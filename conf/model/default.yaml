# SBART-DS with our defaults. docs/model.md describes each setting.
_target_: sbart_dist.model.sbart.SBART
n_trees: 50
link: probit  # probit, logit or t
link_df: 4.0
kernel: squared_exponential  # squared_exponential, matern, exponential or cauchy
kernel_df: 3.0
base: network  # network, location_scale, sparse_linear, linear or forest
network: auto  # auto, true or false
network_units: 24
base_trees: 20
rejection_penalty: 0.3
basis_moves: random_walk  # random_walk, prior, or hamiltonian, which adds the joint moves of model=paper_sparse
y_transform: auto  # auto, standardize or none
lower: null
upper: null
y_step: auto  # the distance between the values of a counted or rounded y; null: continuous
point_masses: auto  # or a list, such as [0]
weight_kind: auto  # survey or frequency; frequency also counts every repeated row in full
outcome_rules: 2  # 1 judges y and the weights as release 0.1.0 did
max_points: null
pilot_iterations: 400
prior:
  split_alpha: 0.95
  split_beta: 2.0
  gamma_mean: 1.0
  gamma_sd: 1.0
  sigma_mu_scale: 1.5
  tau_mean: 0.1
  rho_shape: 1.0
  rho_rate: 2.4674011002723395
  concentration_a: 0.5
  concentration_b: 1.0
  intercept_sd: null
  slope_sd: null
  log_sigma_mean: -0.5
  log_sigma_sd: null
  calibrate_sigma: false  # other bases only: centre the prior of log sigma on its value with no tilt
  expected_slopes: 2.0
  location_sigma_mu_scale: null
  scale_sigma_mu_scale: null
  scale_slope_sd: 0.3
  tail_median: 0.15
  tail_log_sd: 1.0
  skew_sd: 1.0
  network_location_sd: 0.35
  network_scale_sd: 0.15
  network_shape_sd: 0.06
  warp_sd: 0.3
  tilt_beside_network: 0.05
  level_sd: 0.3
