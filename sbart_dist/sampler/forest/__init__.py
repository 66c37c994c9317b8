"""Soft trees: their prior, their moves, and their leaves as a small regression."""
