"""From a table to a posterior: preprocessing, chains, densities, diagnostics and the estimator."""
