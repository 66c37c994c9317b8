# The specification of Li, Linero and Murray, plus the default rejection penalty (0 gives their prior exactly).
defaults:
  - default
  - _self_

base: linear
basis_moves: prior
y_transform: standardize
