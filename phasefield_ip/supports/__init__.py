"""The supports and the applied forces of a problem, on one mesh."""
