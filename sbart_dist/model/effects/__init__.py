"""Averages of f(y | x) over rows, with chosen predictors set, and contrasts between them. See docs/effects.md."""
