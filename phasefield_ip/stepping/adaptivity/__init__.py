"""Refining the mesh within a load step, wherever the solution needs it."""
