"""Materials and energy densities: pure functions that return UFL."""
