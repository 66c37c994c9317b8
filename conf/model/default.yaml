# SBART-DS with our defaults. docs/model.md explains the model.
_target_: sbart_dist.model.sbart.SBART
n_trees: 50  # M, the trees of the tilt
link: probit  # probit, logit or t
link_df: 4.0  # degrees of freedom of the t link
kernel: squared_exponential  # squared_exponential, matern, exponential or cauchy
kernel_df: 3.0  # twice the smoothness of the matern kernel
base: network  # network, location_scale, sparse_linear, linear or forest
network: auto  # whether the base has its network; auto leaves it to a pilot, or give true or false
network_units: 24  # in the network's first layer; the second has half as many
network_inputs: 32  # the most columns that the network takes; a note names any others
mixture: auto  # whether the base's noise is a mixture of normals, for narrow modes; auto, true or false
base_rules: 2  # 1 is base=network as release 0.1.0 had it, with its prior, pilot and warm-up
base_trees: 20  # for the location of base=forest and base=location_scale
rejection_penalty: 0.3  # the prior's weight against rejected points; 0 is the paper's prior
basis_moves: random_walk  # random_walk, prior, or hamiltonian, which adds the joint moves of model=paper_sparse
y_transform: auto  # auto, standardize or none
lower: null  # a bound below which y cannot lie
upper: null  # a bound above which y cannot lie
y_step: auto  # the distance between the values of a counted or rounded y; null: continuous
point_masses: auto  # or a list, such as [0]
weight_kind: auto  # survey or frequency; frequency also counts every repeated row in full
outcome_rules: 2  # 1 judges y and the weights as release 0.1.0 did
max_points: null  # other bases only: the most observed plus rejected points; null: 100,000 plus 100 a row
pilot_iterations: 400  # other bases only: the length of their pilot
prior:  # for standardised y; null takes the base's own default
  split_alpha: 0.95  # a node at depth d splits with probability alpha (1 + d)^-beta
  split_beta: 2.0  # beta in that rule
  gamma_mean: 1.0  # gamma, the level of r, is normal
  gamma_sd: 1.0  # its sd
  sigma_mu_scale: 1.5  # of the half-Cauchy prior on the size of the tilt's leaves
  tau_mean: 0.1  # of the exponential prior on each tree's bandwidth
  rho_shape: 1.0  # the square of the length scale rho has a gamma prior
  rho_rate: 2.4674011002723395  # its rate, pi^2 / 4
  concentration_a: 0.5  # splitting proportions are Dirichlet(a / P), and a / (a + P) has a beta prior
  concentration_b: 1.0  # its second shape; larger favours fewer predictors
  intercept_sd: null  # of the location's intercept
  slope_sd: null  # of the location's slopes
  log_sigma_mean: -0.5  # the log of the base's scale is normal
  log_sigma_sd: null  # its sd
  calibrate_sigma: false  # other bases only: centre the prior of log sigma on its value with no tilt
  expected_slopes: 2.0  # the mean number of slopes that are not 0
  location_sigma_mu_scale: null  # other bases only: the size of the location's forest
  scale_sigma_mu_scale: null  # other bases only: the size of the log scale's forest
  scale_slope_sd: 0.3  # of the log scale's slopes
  tail_median: 0.15  # the base's tail weight is lognormal; near 0 the tails are normal
  tail_log_sd: 1.0  # its log sd
  skew_sd: 1.0  # of the base's skew
  network_location_sd: 0.35  # the size of the network's output for the location; 0 removes it
  network_scale_sd: 0.15  # likewise for the log scale
  network_shape_sd: 0.06  # likewise for the skew and the tail weight
  warp_sd: 0.3  # the size of a warp's weights, against a plain input's
  tilt_beside_network: 0.05  # multiplies sigma_mu_scale when the network is on
  level_sd: 0.3  # the median sd of the effects of a category with many levels
  network_upper_tail: 0.4  # multiplies the log sd of the network's scales above their median; 1 is lognormal
  curve_sd: 0.2  # of the polynomial terms in columns that have no warp; 0 removes them
