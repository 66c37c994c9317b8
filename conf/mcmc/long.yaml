# For when the default chains disagree.
chains: 4
warmup: 4000
draws: 1000
thin: 8
