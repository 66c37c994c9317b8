"""The Zarr arrays that hold a study's draws: their layout, their shards, and lazy reading."""
