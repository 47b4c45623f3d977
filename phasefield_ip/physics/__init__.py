"""Energy densities, as pure functions that return UFL.

"The paper" is Wambacq, Ulloa, Lombaert and François (2021), doi 10.1016/j.cma.2020.113612.
"""
