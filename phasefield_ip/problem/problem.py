"""What is to be solved, apart from the load path."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from ..mesh.adopt import from_dolfinx
from ..mesh.mesh import Mesh
from ..user_input.validation import store_checked
from .adaptivity import Adaptivity
from .amplitudes import Amplitude
from .boundaries import Boundary, amplitude_of
from .compression import check_compression
from .constants import check_own_terms, constants_of, length_scales, normalization
from .cracks import Crack
from .gauges import Gauge, checked_gauges
from .heat import Temperature, check_heat
from .material import Material
from .model import SEPARABLE_SPLITS, Model
from .reference_points import DeckPlaces

_LEAST_A1 = 1.5
"""The least a1 = 4 E Gc / (π ℓ f_t²) accepted for PF-CZM, which means ℓ ≤ 0.85 E Gc / f_t². The
length scale must be small against the cohesive zone for the softening law to hold."""
_ROUND_OFF = 1e-9
"""At a Poisson's ratio of 0, round-off may make Lamé's λ slightly negative, relative to K."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A body with its materials, supports, loads and initial cracks, and the model of its energy.

    `mesh` may also be a DOLFINx mesh, or what `dolfinx.io.gmsh` returns.
    """

    mesh: Mesh
    materials: Sequence[Material]
    boundaries: Sequence[Boundary]
    cracks: Sequence[Crack] = ()
    gauges: Sequence[Gauge] = ()
    model: Model = field(default_factory=Model)
    adaptivity: Adaptivity | None = None
    temperature: Temperature | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            store_checked(self, mesh=from_dolfinx(self.mesh))
        for name, kind in (("materials", Material), ("boundaries", Boundary), ("cracks", Crack)):
            items = getattr(self, name)
            if not isinstance(items, Sequence) or not all(isinstance(i, kind) for i in items):
                raise InputError(f"{name} must be a list of {kind.__name__} objects")
            if not items and name != "cracks":
                raise InputError(f"the problem has no {name}")
            store_checked(self, **{name: tuple(items)})
        store_checked(self, gauges=checked_gauges(self.gauges, self.mesh.dim))
        store_checked(self, boundaries=DeckPlaces(self.mesh).translated(self.boundaries))
        stated = self.mesh.annotations
        store_checked(self, model=self.model.completed(stated.plane, stated.thickness))
        self._check_model()
        self._check_adaptivity()
        check_heat(self.temperature, self.materials, self.boundaries)
        self._check_crack_pressure()
        for index, material in enumerate(self.materials):
            if not material.fields:
                check_material(f"material {index}", material, self.model)

    @property
    def ductile(self) -> bool:
        return any(material.yield_stress is not None for material in self.materials)

    @property
    def fatigues(self) -> bool:
        return any(material.fatigue_threshold is not None for material in self.materials)

    @property
    def conducts_heat(self) -> bool:
        return self.materials[0].conductivity is not None

    @property
    def thermal(self) -> bool:
        return self.conducts_heat or self.temperature is not None

    @property
    def pressurized_crack(self) -> Crack | None:
        """The first, if the cracks have a pressure. All have the same."""
        return self.cracks[0] if self.cracks and self.cracks[0].pressure is not None else None

    @property
    def amplitudes(self) -> tuple[Amplitude, ...]:
        """The distinct amplitudes of the loads, in the order of a `LoadLevel`'s factors."""
        given = [amplitude_of(boundary) for boundary in self.boundaries]
        given += [each.amplitude for each in (*self.cracks, self.temperature) if each]
        return tuple(dict.fromkeys(amplitude for amplitude in given if amplitude is not None))

    def _check_crack_pressure(self) -> None:
        if len({(crack.pressure, crack.amplitude) for crack in self.cracks}) > 1:
            raise InputError(
                "all cracks must have the same pressure and amplitude, since the fluid acts "
                "wherever there is damage"
            )
        reduced = self.model.volumetric_integration == "reduced"
        if self.pressurized_crack and (self.ductile or reduced):
            raise InputError(
                "a crack's pressure is not available with plasticity or reduced integration"
            )

    def _check_adaptivity(self) -> None:
        if self.adaptivity is None:
            return
        if not isinstance(self.adaptivity, Adaptivity):
            raise InputError(f"adaptivity must be an Adaptivity object, not {self.adaptivity!r}")
        lengths = [any(length_scales(material)) for material in self.materials]
        if not self.adaptivity.cell_size and not any(lengths):
            raise InputError("adaptivity needs a cell_size, since no material has a length scale")

    def _check_model(self) -> None:
        model = self.model
        check_own_terms(model)
        if self.mesh.dim == 3 and (model.plane != "strain" or model.thickness != 1):
            raise InputError("plane and thickness apply only in 2D, and the mesh is 3D")
        if self.ductile and not model.separable:
            raise InputError(f"plasticity needs {SEPARABLE_SPLITS}")
        if self.fatigues and model.volumetric_integration == "reduced":
            raise InputError("fatigue_threshold is not available with reduced integration")


def check_material(name: str, material: Material, model: Model) -> None:
    """For a uniform material. One that varies is checked in its cells, on each mesh."""
    constants = constants_of(material, normalization(model))
    check_compression(name, material, constants, model)
    if model.split == "spectral" and constants.lame_lambda < -_ROUND_OFF * constants.bulk_modulus:
        raise InputError(
            f"{name} has a negative poisson_ratio, which the spectral split cannot take"
        )
    if model.damage != "PF-CZM":
        if material.tensile_strength:
            raise InputError(f'{name}: tensile_strength needs damage = "PF-CZM"')
    elif material.breakable and not material.tensile_strength:
        raise InputError(f'{name} needs a tensile_strength for damage = "PF-CZM"')
    elif constants.a1 < _LEAST_A1:
        raise InputError(
            f"{name}: for this tensile_strength, PF-CZM needs a length_scale of at most "
            f"{constants.length_scale * constants.a1 / _LEAST_A1:.3g} (0.85 E Gc / f_t²)"
        )
