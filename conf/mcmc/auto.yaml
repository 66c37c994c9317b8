# Warm-up and thinning grow until the density's diagnostics meet both targets, or the budget ends.
chains: 4
warmup: auto
draws: 1000
thin: auto
target_rhat: 1.04  # the most that the median R-hat may be
target_ess: 250  # the least that the median effective sample size may be
max_iterations: null  # of one chain; null: fewer for larger tables
