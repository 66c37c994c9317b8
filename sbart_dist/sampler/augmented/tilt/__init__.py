"""The rejected points, and the updates of r given them."""
