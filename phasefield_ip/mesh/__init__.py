"""Meshes with named groups: specimens, readers and their distribution over ranks."""
