# For trying a config out: good enough for the mean density, too short for credible bands.
chains: 2
warmup: 300
draws: 100
thin: 2
