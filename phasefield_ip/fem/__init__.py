"""Finite elements for any energy: symbols, kernels, assembly, constraints, state and transfer."""
