"""A solute diffuses into a notched plate and lowers its toughness. Run: python demos/solute.py

The plate is pulled a little, and held. It breaks once enough of the solute has reached the notch's
tip from the left edge. The load is the time.
"""

import phasefield_ip as pf

steel = pf.Material(
    young_modulus=210e3,
    poisson_ratio=0.3,
    toughness="2.7 * (1 - 0.8 * solute)",
    length_scale=0.02,
)
problem = pf.Problem(
    mesh=pf.specimen("notched-tension", cell_size=0.008),
    materials=[steel],
    boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=0.004, amplitude=1.0)],
    model=pf.Model(damage="AT1"),
    terms=[pf.Diffusion("solute", diffusivity=0.01, prescribed=[({"x": 0}, 1.0)])],
)
loading = pf.Loading([0, 70], step=2.5)
pf.solve(problem, loading, output="output/solute", overwrite=True, curve=["load", "force"])
