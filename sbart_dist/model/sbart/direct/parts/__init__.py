"""The parts of the base. Each has its description here, and its kernels in `sampler.direct.base`."""
