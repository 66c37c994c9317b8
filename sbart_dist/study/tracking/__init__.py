"""Copying a study's results to MLflow."""
