"""The results folder, and what is drawn from it."""
