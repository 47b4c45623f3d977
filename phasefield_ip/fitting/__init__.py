"""Sensitivities to material constants, and fitting those to a measured curve."""
