"""The energy: a file for each term, the kinematics, and the potential that is their sum.

"The paper" is Wambacq, Ulloa, Lombaert and François (2021), doi 10.1016/j.cma.2020.113612.
"""
