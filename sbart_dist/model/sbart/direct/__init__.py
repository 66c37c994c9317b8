"""The default model, `base=network`, on the sampler that needs no rejected points."""
