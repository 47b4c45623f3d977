"""The program that runs gmsh apart from the solver, which a user's file could end, crash or abuse.

It is started as a package of its own and imports nothing from outside this folder, so it loads
neither MPI nor DOLFINx.
"""
