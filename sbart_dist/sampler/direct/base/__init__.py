"""The base density: its parts add up to each row's location, scale, skew and tail weight."""
