"""The paper's bases, and `location_scale`, on the sampler that draws rejected points."""
