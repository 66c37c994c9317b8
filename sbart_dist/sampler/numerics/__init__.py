"""Vector arithmetic, random numbers and the compiler's set-up. Nothing here knows of trees or data."""
