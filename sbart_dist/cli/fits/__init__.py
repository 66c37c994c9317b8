"""The commands that fit one table and use the saved fit."""
