"""Material laws: energy densities as pure functions that return UFL."""
