"""The energy on one mesh, and the minimisation that each load step is."""
