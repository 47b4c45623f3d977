"""What is to be solved, apart from the load path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..errors import InputError
from ..mesh.adopt import from_dolfinx
from ..mesh.mesh import Mesh
from ..user_input.validation import store_checked, suggestion
from .accuracy import Accuracy
from .adaptivity import Adaptivity
from .amplitudes import Amplitude
from .boundaries import Boundary, amplitude_of
from .chosen_model import completed
from .compression import check_compression
from .constants import check_own_terms, constants_of
from .cracks import Crack
from .elasticity import HENCKY, NEO_HOOKE, StoredEnergy
from .gauges import Gauge, checked_gauges
from .material import Material
from .model import Model, Unstated
from .reference_points import DeckPlaces
from .terms import (
    REGISTERED,
    Constant,
    Extensible,
    StatedLoad,
    StatedTerm,
    check_variables,
    checked_constant,
    named_variables,
)

_LEAST_A1 = 1.5
"""The least a1 = 4 E Gc / (π ℓ f_t²) accepted for PF-CZM, which means ℓ ≤ 0.85 E Gc / f_t². The
length scale must be small against the cohesive zone for the softening law to hold."""
_ROUND_OFF = 1e-9
"""The tolerance on a negative Lamé's λ, relative to K: round-off at a Poisson's ratio of 0."""

_DEFAULT_MODEL, _DEFAULT_ACCURACY = Model(), Accuracy()


@dataclass(frozen=True, kw_only=True, init=False)
class Problem(Extensible):
    """A body with its materials, supports, loads and initial cracks, and the model of its energy.

    `mesh` may also be a DOLFINx mesh, or what `dolfinx.io.gmsh` returns. `terms` are the user's
    own terms of the energy; the registered ones join by themselves.
    """

    mesh: Mesh
    materials: Sequence[Material]
    boundaries: Sequence[Boundary]
    cracks: Sequence[Crack] = ()
    gauges: Sequence[Gauge] = ()
    model: Model = _DEFAULT_MODEL
    accuracy: Accuracy = _DEFAULT_ACCURACY
    adaptivity: Adaptivity | None = None
    terms: Sequence[StatedTerm] = ()

    @classmethod
    def added_keys(cls) -> Sequence[str]:
        return [name for term in REGISTERED for name in term.tables]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.mesh, Mesh):
            store_checked(self, mesh=from_dolfinx(self.mesh))
        for name, kind in (("materials", Material), ("boundaries", Boundary), ("cracks", Crack)):
            items = getattr(self, name)
            if not isinstance(items, Sequence) or not all(isinstance(i, kind) for i in items):
                raise InputError(f"{name} must be a list of {kind.__name__} objects")
            # A term may hold the body and load it.
            if not items and name != "cracks" and not (name == "boundaries" and self.terms):
                raise InputError(f"the problem has no {name}")
            store_checked(self, **{name: tuple(items)})
        store_checked(self, gauges=checked_gauges(self.gauges, self.mesh.dim))
        store_checked(self, boundaries=DeckPlaces(self.mesh).translated(self.boundaries))
        stated = self.mesh.annotations
        if not isinstance(self.accuracy, Accuracy):
            raise InputError(f"accuracy must be an Accuracy object, not {self.accuracy!r}")
        plane = stated.plane or self._default_plane
        store_checked(self, model=self.model.completed(plane, stated.thickness))
        model, materials = completed(self.mesh, self.model, self.materials)
        store_checked(self, model=model, materials=materials)
        self._check_model()
        self._check_adaptivity()
        as_given = self.accuracy.as_given
        store_checked(self, model=self.model.with_split_for(self.materials, as_given=as_given))
        self._check_stored_energies()
        self._check_terms()
        for index, material in enumerate(self.materials):
            if not material.varying:
                check_material(f"material {index}", material, self.model)

    @property
    def _default_plane(self) -> str:
        """Plane strain would hold a body that expands along z, and so stress it."""
        may_choose = self.mesh.dim == 2 and not self.accuracy.as_given
        frees = may_choose and any(term.expands(self) for term in REGISTERED)
        return "generalised" if frees else "strain"

    def with_plane(self, plane: str) -> "Problem":
        """The problem with this plane, unless the user or a deck has named one."""
        is_named = self.mesh.annotations.plane or not isinstance(self.model.plane, Unstated)
        if is_named or self.mesh.dim == 3:
            return self
        return replace(self, model=replace(self.model, plane=str(plane)))

    @property
    def ductile(self) -> bool:
        return any(material.yield_stress is not None for material in self.materials)

    def elasticity_of(self, material: Material) -> str | StoredEnergy:
        """A material's stored energy at finite strain."""
        is_pad = not material.breakable and material.nearly_incompressible
        is_free = material.yield_stress is None and (self.model.splits_volume_and_shape or is_pad)
        return material.elasticity or (NEO_HOOKE if is_free else HENCKY)

    @property
    def may_become_finite(self) -> bool:
        """Whether a run goes over to finite strains once they matter."""
        return self.model.kinematics == "auto" and not self.accuracy.as_given

    def at_finite_strain(self) -> "Problem":
        return replace(self, model=replace(self.model, kinematics="finite"))

    @property
    def refines(self) -> bool:
        """Whether the solver may change the mesh."""
        return self.adaptivity is not None or not self.accuracy.as_given

    @property
    def cell_size(self) -> float | None:
        """The size of the cells along a crack, if the user has chosen it."""
        return self.adaptivity.cell_size if self.adaptivity else None

    @property
    def unlocks(self) -> bool:
        """Whether the volumetric energy is integrated apart, as asked or as a material needs."""
        if self.model.volumetric_integration == "reduced":
            return True
        at_risk = self.ductile or any(each.nearly_incompressible for each in self.materials)
        return at_risk and not self.accuracy.as_given and self.model.plane != "stress"

    @cached_property
    def all_terms(self) -> tuple[StatedTerm, ...]:
        """The registered terms that apply, and then the user's."""
        given = set(map(type, self.terms))
        found = (term() for term in REGISTERED if term not in given and term.applies_to(self))
        return (*found, *self.terms)

    @property
    def own_terms(self) -> tuple[StatedTerm, ...]:
        """The user's terms: those that were given, and then those that a script has registered."""
        package = __name__.split(".")[0]
        registered = self.all_terms[: len(self.all_terms) - len(self.terms)]
        return (*self.terms, *(t for t in registered if t.__module__.split(".")[0] != package))

    @property
    def _term_types(self) -> list[type[StatedTerm]]:
        return list(dict.fromkeys([*REGISTERED, *(type(term) for term in self.terms)]))

    @property
    def declared_constants(self) -> dict[str, Constant]:
        """The constants that the terms declare, which a material may give besides its own."""
        return {n: c for term in self._term_types for n, c in term.declared_constants().items()}

    @cached_property
    def named_variables(self) -> frozenset[str]:
        """The time and the fields that any constant depends on."""
        given = [*(each.constants for each in self.materials), *(each.given for each in self.terms)]
        return frozenset().union(*(named_variables(v) for each in given for v in each.values()))

    @property
    def stated_loads(self) -> list[StatedLoad]:
        """The loads of the boundaries, and then those of the terms."""
        return [
            *(StatedLoad(v, b.on, amplitude_of(b)) for b in self.boundaries for v in b.load_values),
            *(load for term in self.all_terms for load in term.stated_loads(self)),
        ]

    @cached_property
    def amplitudes(self) -> tuple[Amplitude, ...]:
        """The distinct amplitudes of the loads, in the order of a `LoadLevel`'s factors."""
        entries = (*self.boundaries, *self.cracks, *self.added.values())
        given = (getattr(entry, "amplitude", None) for entry in entries)
        return tuple(dict.fromkeys(amplitude for amplitude in given if amplitude is not None))

    def _check_stored_energies(self) -> None:
        model = self.model
        for index, material in enumerate(self.materials):
            is_own = callable(material.elasticity)
            is_split = is_own or (material.elasticity == NEO_HOOKE and material.breakable)
            if is_split and not model.splits_volume_and_shape:
                raise InputError(
                    f'the elasticity of material {index} needs split = "volumetric-deviatoric", '
                    '"star-convex" or "none": the others divide an energy that is quadratic in the '
                    "strain, as only Hencky's is"
                )
            if is_own and model.kinematics == "small":
                raise InputError(
                    f"the elasticity of material {index} is a function of F, which "
                    'kinematics = "small" does not have'
                )
            if is_own:
                store_checked(self, model=replace(model, kinematics="finite"))

    def _check_terms(self) -> None:
        given = self.terms
        if not isinstance(given, Sequence) or not all(isinstance(t, StatedTerm) for t in given):
            raise InputError(
                "terms must be a list of Term objects, as in [Foundation(stiffness=5)] and not "
                f"[Foundation]; found {given!r}"
            )
        store_checked(self, terms=tuple(given))
        for term in self.own_terms:
            term.check_declarations()
            taken = {*Material.__dataclass_fields__, *dir(Material)}
            taken.update(*(kind.constants for kind in REGISTERED if not isinstance(term, kind)))
            for name in sorted(taken.intersection(term.constants)):
                raise InputError(f"{term.name}: {name!r} is a key of materials already")
        for kind in self._term_types:
            for name, table in kind.tables.items():
                if name in self.added and not isinstance(value := self.added[name], table):
                    raise InputError(f"{name} must be a {table.__name__} object, not {value!r}")
            kind.check_problem(self)
        names, declared = [term.name for term in self.all_terms], self.declared_constants
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"two terms have the name {name!r}; give each its own, with name=")
        for index, material in enumerate(self.materials):
            for name, value in material.added.items():
                if name not in declared:
                    hint = suggestion(name, [*Material.__dataclass_fields__, *declared])
                    raise InputError(f"material {index} has the unknown constant {name!r}{hint}")
                checked_constant(name, value, declared[name].check)
            check_variables(material.constants, self.all_terms)
        for term in self.terms:
            check_variables(term.given, self.all_terms)

    def _check_adaptivity(self) -> None:
        if self.adaptivity is None:
            return
        if not isinstance(self.adaptivity, Adaptivity):
            raise InputError(f"adaptivity must be an Adaptivity object, not {self.adaptivity!r}")
        lengths = [m.breakable or m.plastic_length_scale or m.eta_p for m in self.materials]
        if self.accuracy.as_given and not self.adaptivity.cell_size and not any(lengths):
            raise InputError("adaptivity needs a cell_size, since no material has a length scale")

    def _check_model(self) -> None:
        model = self.model
        check_own_terms(model)
        if self.mesh.dim == 3 and (model.plane != "strain" or model.thickness != 1):
            raise InputError("plane and thickness apply only in 2D, and the mesh is 3D")


def check_material(name: str, material: Material, model: Model) -> None:
    """Check a uniform material against the model. One that varies is checked cell by cell."""
    constants = constants_of(material, model, as_given=True)
    check_compression(name, material, constants, model)
    if model.split == "spectral" and constants.lame_lambda < -_ROUND_OFF * constants.bulk_modulus:
        raise InputError(
            f"{name} has a negative poisson_ratio, which the spectral split cannot take: with "
            "Lamé's λ below 0, broken material would have a negative energy in compression"
        )
    if model.damage != "PF-CZM":
        has_own_functions = model.degradation or model.dissipation
        if material.tensile_strength and (has_own_functions or not material.lacks_length):
            raise InputError(
                f'{name}: tensile_strength needs damage = "PF-CZM"'
                + (
                    ""
                    if has_own_functions
                    else f", or no length_scale, which sets {model.damage}'s"
                )
            )
    elif material.breakable and not material.tensile_strength:
        raise InputError(f'{name} needs a tensile_strength for damage = "PF-CZM"')
    elif constants.a1 < _LEAST_A1:
        raise InputError(
            f"{name}: for this tensile_strength, PF-CZM needs a length_scale of at most "
            f"{constants.length_scale * constants.a1 / _LEAST_A1:.3g} (0.85 E Gc / f_t²)"
        )
