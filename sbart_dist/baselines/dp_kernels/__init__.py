"""Compiled kernels of the Dirichlet process mixture. They have a folder, and so a cache, of their own."""
