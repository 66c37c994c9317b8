"""What the folder of one fit holds."""
