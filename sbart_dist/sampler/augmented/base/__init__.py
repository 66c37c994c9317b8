"""The updates of the base model, given the points."""
