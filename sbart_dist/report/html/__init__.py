"""The HTML report of a study or a fit."""
