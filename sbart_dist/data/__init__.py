"""Where data comes from: simulations with their true densities, and tables on disk."""
