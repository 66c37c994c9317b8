"""The default sampler, which needs no rejected points: its normaliser is a short, exact sum. Start at `step`."""
