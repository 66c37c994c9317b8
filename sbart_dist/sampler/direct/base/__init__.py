"""The base density: a network and sparse slopes give each row its location, scale and skew."""
