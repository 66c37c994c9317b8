# For when the default chains disagree.
chains: 4
warmup: 5000
draws: 1000
thin: 30
