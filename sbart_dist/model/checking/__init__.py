"""Compares a fit with the data that it was fitted to."""
