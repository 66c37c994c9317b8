# Soft-tree forests in place of the network, on the paper's kind of sampler. It can fail on large tables.
defaults:
  - default
  - _self_

base: location_scale
