"""Measuring the error of a run by a series of runs on finer cells and shorter steps."""
