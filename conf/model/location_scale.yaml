# Soft-tree forests for the base's mean and scale, on the paper's kind of sampler. It can fail on large tables.
defaults:
  - paper
  - _self_

base: location_scale  # forests and sparse slopes for the mean and the log scale, with tails and skew
basis_moves: random_walk  # of the frequencies and phases
y_transform: auto  # a log-like transform, if it fits better
