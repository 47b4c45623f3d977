"""Ways to solve one load step."""
