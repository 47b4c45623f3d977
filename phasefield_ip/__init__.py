"""Brittle and ductile phase-field fracture with exact irreversibility, by interior points."""

from .runtime import threads as _threads  # noqa: F401  (first, so that no idle threads are started)

# isort: split
from .runtime import requirements as _requirements  # noqa: F401  (must come before DOLFINx is used)

# isort: split
from .errors import ConvergenceError, InputError, Notice, OutputError, RenderingError
from .fitting.fit import Fit, fit
from .fitting.sensitivities import sensitivities
from .mesh.adopt import from_dolfinx
from .mesh.mesh import Mesh
from .mesh.readers import read_mesh
from .mesh.specimens import specimen
from .plots.result import Result, read_result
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
from .problem.heat import Convection, SurfaceTemperature, Temperature
from .problem.loading import Loading
from .problem.material import Material
from .problem.model import Model
from .problem.problem import Problem
from .problem.solver import Solver
from .stepping.api import solve, steps
from .stepping.step import Step
from .user_input.measured import read_measured
from .version import __version__ as __version__

__all__ = [
    "Adaptivity",
    "BodyForce",
    "Convection",
    "ConvergenceError",
    "Crack",
    "Displacement",
    "Fit",
    "Fix",
    "Gauge",
    "InputError",
    "Loading",
    "Material",
    "Mesh",
    "Model",
    "Notice",
    "OutputError",
    "Pressure",
    "Problem",
    "RenderingError",
    "Result",
    "Rigid",
    "Roller",
    "Solver",
    "Step",
    "SurfaceTemperature",
    "Temperature",
    "Traction",
    "Unbreakable",
    "fit",
    "from_dolfinx",
    "read_measured",
    "read_mesh",
    "read_result",
    "sensitivities",
    "solve",
    "specimen",
    "steps",
]
