"""Importing this checks that DOLFINx is there, and says how to get it if not."""

import importlib

_ADVICE = """phasefield-ip needs DOLFINx 0.11 with petsc4py, but {problem}. To get it:
  on Linux x86_64, in the phasefield-ip checkout:  pip install ".[binary]"
  with conda:   conda install -c conda-forge fenics-dolfinx=0.11 python-gmsh
  with Docker:  docker build -t phasefield-ip .  (in the checkout)"""

try:
    # MPI has to be loaded before DOLFINx.
    importlib.import_module("mpi4py.MPI")
    _found = importlib.import_module("dolfinx").__version__
    importlib.import_module("petsc4py.PETSc")
except (ImportError, RuntimeError) as error:
    raise ImportError(_ADVICE.format(problem=f"it cannot be imported ({error})")) from None
if tuple(int(part) for part in _found.split(".")[:2]) < (0, 11):
    raise ImportError(_ADVICE.format(problem=f"version {_found} is installed"))
