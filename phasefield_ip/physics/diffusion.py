"""Terms whose field diffuses: the user's `Diffusion`, and the base that heat shares with it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

from ..fem.sampling import as_given
from ..fem.variables import HistoryVariable, checked_conditions
from ..problem.amplitudes import LoadLevel
from ..problem.places import Place
from ..problem.problem import Problem
from ..problem.terms import TIME, Constant, StatedLoad
from ..runtime.parallel import Floats
from ..user_input.formulas import Value, variables_of
from ..user_input.validation import positive
from .diffusion_equation import DiffusionEquation, SurfaceCondition
from .term import Term


class DiffusingTerm(Term):
    """A term whose first history variable may diffuse. If so, `prepare` sets up its equation."""

    diffusion_equation: DiffusionEquation | None = None


class Diffusion(DiffusingTerm):
    """A field `name` that diffuses, ∂u/∂t = div (D ∇u), with the `diffusivity` D.

    It is `prescribed` at some places, and nothing passes through the rest of the surface. Constants
    may depend on it, and a subclass may give it an energy or an eigenstrain.
    """

    constants: ClassVar = {"diffusivity": Constant(None, positive, deforms=False)}
    evolves_in_time = True

    def __init__(
        self,
        name: str,
        *,
        initial: Value = 0.0,
        prescribed: Sequence[tuple[Place, Value]] = (),
        **constants: Any,
    ) -> None:
        super().__init__(None, name=name, **constants)
        self.history = (HistoryVariable(name, "nodes", initial=initial), *self.history)
        self._conditions = checked_conditions(name, prescribed)
        if type(self) is Diffusion:
            self.convex = self.has_schur_bound = True

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"prescribed": self._conditions}

    def stated_loads(self, problem: Problem) -> Iterator[StatedLoad]:
        given = [(None, self.history[0].initial), *self._conditions]
        return (StatedLoad(value, on, 1.0) for on, value in given if not variables_of(value))

    def prepare(self) -> None:
        conditions = [SurfaceCondition(on, partial(self._values, v)) for on, v in self._conditions]
        self.diffusion_equation = DiffusionEquation(self, conditions, "diffusivity")

    def _values(self, value: Value, points: Floats, level: LoadLevel, time: float) -> Floats:
        what = f"the prescribed {self.name}"
        return as_given(self.part.nodes, value, points, level.load, what, {TIME: time})
