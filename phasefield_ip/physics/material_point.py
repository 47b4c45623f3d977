"""What a term knows of a point of the body, as UFL expressions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl

from ..fem.symbols import Symbols, previous
from ..problem.constants import Constants, Expr
from ..problem.terms import TIME
from ..user_input.validation import suggestion
from .kinematics import Kinematics, Rule
from .laws.elasticity import Split
from .laws.splits import ElasticStrain
from .zones import in_own_zone

LOAD, TIME_STEP = "load", "time_step"
_NOT_YET_KNOWN = ElasticStrain(None, None)


@dataclass(frozen=True)
class MaterialPoint:
    """The state at a point, in UFL. Each field and history variable is an attribute, by its name.

    A history variable has the value that the last step left, unless a sub-problem has advanced it.
    Eigenstrains come before `strain`, and plastic flow before `elastic_energy`.
    """

    symbols: Symbols
    kinematics: Kinematics
    material: Constants
    zoned: frozenset[str]
    degradation_of: Callable[[Expr], Expr]
    degradation: Expr
    """The degradation function g(α)."""
    driving_weight: Expr
    """The factor on the energy that drives damage: g(α), unless a scheme replaces it."""
    extra_strain: Expr
    """A strain of value 0. The energy's derivative by it is the stress."""
    rounding: Expr = None
    """The strain over which the kinks of the energy are smoothed, if they are."""
    strain: Expr = None
    """The 3 × 3 strain, less the eigenstrains. At finite strain it is the logarithmic one."""
    before_flow: ElasticStrain = _NOT_YET_KNOWN
    """The same, with all else that an elastic law needs."""
    dilatation: Expr = None
    """Its trace, averaged where the cure for locking does that."""
    elastic_energy: Sequence[tuple[Split, Rule]] = ()
    driving_energy: Expr = None
    """ψ₊ and all else that damage degrades, such as the plastic work, before degradation."""
    toughness_factor: Expr = 1
    one_point: bool = False
    """Whether a term may evaluate its strain once for each simplex."""

    def __getattr__(self, name: str) -> Expr:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._value(name, name)

    def previous(self, name: str) -> Expr:
        """A field or a history variable at the end of the last step."""
        return self._value(name, previous(name))

    def _value(self, name: str, symbol: str) -> Expr:
        symbols = self.symbols
        if previous(name) not in symbols:
            variables = (each for each in symbols.names.values() if previous(each) in symbols)
            hint = suggestion(name, [*variables, *dir(self)])
            raise AttributeError(f"there is no field or history variable {name!r}{hint}")
        return in_own_zone(symbols, symbols[symbol]) if name in self.zoned else symbols[symbol]

    @property
    def strain_rate(self) -> Expr:
        """The 3 × 3 strain rate over the step. It is that of the whole strain, eigenstrains too."""
        extra = self.kinematics.added_strain(self.displacement, self.extra_strain)
        return (self.kinematics.strain_increment() + extra) / self.time_step

    @property
    def x(self) -> Expr:
        return ufl.SpatialCoordinate(self.symbols.domain)

    @property
    def normal(self) -> Expr:
        """The outward normal, on a surface."""
        return ufl.FacetNormal(self.symbols.domain)

    @property
    def load(self) -> Expr:
        return self.symbols.constant(LOAD)

    @property
    def time(self) -> Expr:
        return self.symbols.constant(TIME)

    @property
    def time_step(self) -> Expr:
        """The step's duration Δt. An energy that uses it depends on rates: see `rates.py`."""
        return self.symbols.constant(TIME_STEP)
