"""A notched square in shear. Run: mpirun -n 2 python demos/shear.py [CELL_SIZE]"""

import sys

import phasefield_ip as pf

cell_size = float(sys.argv[1]) if len(sys.argv) > 1 else None
problem = pf.Problem(
    mesh=pf.specimen("notched-shear", cell_size=cell_size),
    materials=[
        pf.Material(young_modulus=210e3, poisson_ratio=0.3, toughness=2.7, length_scale=0.01)
    ],
    boundaries=[
        pf.Fix("bottom"),
        pf.Fix(["left", "right"], ["y"]),
        pf.Displacement("top", x=1.0, y=0.0),
    ],
    model=pf.Model(volumetric_integration="reduced"),
    accuracy=pf.Accuracy(as_given=True),  # the paper's equations, cells and steps
)
pf.solve(problem, pf.Loading([0, 0.0138], step=3e-4), output="output/shear", overwrite=True)
