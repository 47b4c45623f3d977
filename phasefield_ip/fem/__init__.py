"""Spaces, supports, loads and state: turns the energy into value, gradient and Hessian."""
