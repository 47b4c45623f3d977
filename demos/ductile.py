"""A ductile strip with two notches. Run: mpirun -n 2 python demos/ductile.py [CELL_SIZE]"""

import sys

import phasefield_ip as pf

cell_size = float(sys.argv[1]) if len(sys.argv) > 1 else None
aluminium = pf.Material(
    bulk_modulus=71659.46, shear_modulus=27296.28, w0=79.35, eta_d=2.217, yield_stress=345, eta_p=4
)
problem = pf.Problem(
    mesh=pf.specimen("asymmetric-notches", cell_size=cell_size),
    materials=[aluminium],
    boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
    model=pf.Model(damage="AT1"),
    accuracy=pf.Accuracy(as_given=True),  # the paper's equations, cells and steps
)
pf.solve(problem, pf.Loading([0, 0.5], step=0.01), output="output/ductile", overwrite=True)
