# A chain runs warmup + draws * thin iterations.
chains: 4
warmup: 1500
draws: 1000
thin: 8
