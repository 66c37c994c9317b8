"""From a user's predictors and y to the numbers that a sampler sees."""
