"""A notched square in tension. Run: mpirun -n 2 python demos/tension.py [CELL_SIZE]"""

import sys

import phasefield_ip as pf

cell_size = float(sys.argv[1]) if len(sys.argv) > 1 else None
problem = pf.Problem(
    mesh=pf.specimen("notched-tension", cell_size=cell_size),
    materials=[
        pf.Material(young_modulus=210e3, poisson_ratio=0.3, toughness=2.7, length_scale=0.01)
    ],
    boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
    accuracy=pf.Accuracy(as_given=True),  # the paper's equations, cells and steps
)
pf.solve(problem, pf.Loading([0, 0.0065], step=1e-4), output="output/tension", overwrite=True)
