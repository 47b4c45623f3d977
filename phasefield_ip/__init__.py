"""Brittle and ductile phase-field fracture with exact irreversibility, by interior points."""

# ruff: noqa: F401
from .runtime import threads as _threads  # first, so that no idle threads are started

# isort: split
from .runtime import requirements as _requirements  # must come before DOLFINx is used

# isort: split
from .errors import ConvergenceError, InputError, Notice, OutputError, RenderingError
from .fem.variables import Field, HistoryVariable
from .fitting.fit import Fit, fit
from .fitting.sensitivities import sensitivities
from .mesh.adopt import from_dolfinx
from .mesh.mesh import Mesh
from .mesh.readers import read_mesh
from .mesh.specimens import specimen
from .physics.diffusion import Diffusion
from .physics.term import Term
from .plots.paper import plot_curves
from .plots.result import Result, read_result
from .problem.accuracy import Accuracy
from .problem.adaptivity import Adaptivity
from .problem.boundaries import (
    BodyForce,
    Displacement,
    Fix,
    Pressure,
    Rigid,
    Roller,
    Traction,
    Unbreakable,
)
from .problem.cracks import Crack
from .problem.gauges import Gauge
from .problem.loading import Loading
from .problem.material import Material
from .problem.model import Model
from .problem.problem import Problem
from .problem.solver import Solver
from .problem.terms import Constant, register
from .stepping.api import solve, steps
from .stepping.convergence.series import Convergence, converge
from .stepping.step import Step
from .user_input.measured import read_measured
from .version import __version__

# The terms of the energy, one to a line. Importing a term's file registers it.
# isort: off
from .physics import elasticity as _elasticity
from .physics import fracture as _fracture
from .physics import plasticity as _plasticity
from .physics import triaxiality as _triaxiality
from .physics import external_forces as _external_forces
from .physics import fatigue as _fatigue
from .physics import crack_pressure as _crack_pressure
from .physics.heat import Convection, SurfaceTemperature, Temperature

__all__ = sorted(name for name, value in vars().items() if callable(value) and name[0] != "_")
