"""Other estimators of a conditional density, to compare against."""
