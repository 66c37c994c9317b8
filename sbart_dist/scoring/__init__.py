"""The metrics of a fit on its held-out data."""
