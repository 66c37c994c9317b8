# The chains are lengthened in preset steps until predictions and bands can be trusted, or the budget ends.
chains: 4  # independent chains
warmup: auto  # iterations that are discarded
draws: 1000  # that each chain keeps
thin: auto  # iterations for each kept draw
target_rhat: null  # if given, stop by this median R-hat instead, with a larger default budget
target_ess: null  # if given, stop by this median effective sample size instead, likewise
max_iterations: null  # the budget of one chain; null: 1,500,000 / rows, within 1,500 to 10,000
