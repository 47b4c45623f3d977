"""Load steps in sequence: load control, step halving, and a run with its results folder."""
