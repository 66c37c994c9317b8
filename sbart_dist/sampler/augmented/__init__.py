"""The paper's sampler, which augments the data with rejected points. Start at `step`."""
