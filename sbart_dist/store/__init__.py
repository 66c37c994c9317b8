"""The layout of stored draws, and reading and writing them as Zarr."""
