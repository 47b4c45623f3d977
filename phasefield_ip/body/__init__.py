"""The energy on one mesh, and its minimisation in each load step."""
