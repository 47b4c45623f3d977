"""Minimisation between bounds by a primal-dual interior-point method."""
