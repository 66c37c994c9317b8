# A chain runs warmup + draws * thin iterations.
chains: 4
warmup: 1000
draws: 500
thin: 4
