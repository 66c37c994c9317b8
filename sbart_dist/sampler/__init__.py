"""The numba kernels of the SBART-DS sampler, one model part a file. Start at `step`."""
