# The specification of Li, Linero and Murray, plus a rejection penalty. docs/model.md describes each setting.
# A study's seeds depend on every key and value here, so this file does not inherit from default.yaml.
_target_: sbart_dist.model.sbart.SBART
n_trees: 50  # M, the number of trees in the tilt
link: probit  # probit, logit or t
link_df: 4.0  # the degrees of freedom of link=t
kernel: squared_exponential  # squared_exponential, matern, exponential or cauchy
kernel_df: 3.0  # twice the smoothness of kernel=matern
base: linear  # linear, sparse_linear, forest, location_scale or network
network: auto  # only for base=network
network_units: 24  # only for base=network
base_trees: 20  # the trees of the mean, for base=forest and base=location_scale
rejection_penalty: 0.3  # kappa, a prior against many rejected points; 0 gives the paper's prior exactly
basis_moves: prior  # how frequencies and phases move: prior, random_walk or hamiltonian
y_transform: standardize  # standardize, auto or none
lower: null  # a bound below which y has no mass
upper: null  # a bound above which y has no mass
y_step: auto  # the distance between the values of a counted or rounded y; null: continuous
point_masses: auto  # values of y with a probability of their own, such as [0]
max_points: null  # the most observed plus rejected points; null: 100,000 + 100 for each row
pilot_iterations: 400  # of the short run that sets parts of the base's prior
prior:  # for standardised y
  split_alpha: 0.95  # the probability that a tree's root splits
  split_beta: 2.0  # how fast that probability falls with depth
  gamma_mean: 1.0  # the mean of the tilt's intercept
  gamma_sd: 1.0  # its sd
  sigma_mu_scale: 1.5  # the half-Cauchy scale of the tilt's size
  tau_mean: 0.1  # the mean bandwidth of a tree's splits
  rho_shape: 1.0  # the gamma shape of the squared length scale
  rho_rate: 2.4674011002723395  # its rate, pi^2 / 4
  concentration_a: 0.5  # the first beta parameter of the splitting proportions' concentration
  concentration_b: 1.0  # the second
  intercept_sd: null  # of the base's intercept; null: flat for base=linear, else 1
  slope_sd: null  # of its slopes; null: flat for base=linear, else 0.5
  log_sigma_mean: -0.5  # of the log of its sd
  log_sigma_sd: null  # of the same; null: flat for base=linear, else 1.5
  expected_slopes: 2.0  # the mean number of nonzero slopes, where they are sparse
  location_sigma_mu_scale: null  # the half-Cauchy scale of the mean's forest; null: 1, or off by the pilot
  scale_sigma_mu_scale: null  # that of the log scale's forest; null: 0.5, or off by the pilot
  scale_slope_sd: 0.3  # of the log scale's slopes, for base=location_scale
  tail_median: 0.15  # the median tail weight, for base=location_scale
  tail_log_sd: 1.0  # the sd of its log
  skew_sd: 1.0  # the sd of the skew, for base=location_scale
  network_location_sd: 0.35  # only for base=network
  network_scale_sd: 0.15  # only for base=network
  network_shape_sd: 0.06  # only for base=network
  warp_sd: 0.3  # only for base=network
  tilt_beside_network: 0.05  # only for base=network
  level_sd: 0.3  # only for base=network
