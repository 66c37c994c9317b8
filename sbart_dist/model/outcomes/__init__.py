"""y as it is observed (counts, point masses, censoring), around a model of a continuous latent value."""
