"""The tilt: the link of r at a few nodes, joined by splines."""
