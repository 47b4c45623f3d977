"""The hardening laws of a body's materials, as one term with its inputs."""

from collections.abc import Sequence

import numpy as np
import ufl

from ..fem.symbols import Symbols
from ..problem.constants import Constants, Expr
from ..problem.material import Material
from ..runtime.parallel import Floats, Indices
from .laws.hardening import hardening_parameters, hardening_work

_MATERIAL_INDEX = "material_index"


def _name(index: int) -> str:
    return f"hardening_{index}"


def hardening_term(
    symbols: Symbols, materials: Sequence[Material], constants: Constants, kappa: Expr
) -> Expr:
    work = 0
    for index, material in enumerate(materials):
        if material.hardening:
            values = symbols.constant(
                _name(index), (len(hardening_parameters(material.hardening)),)
            )
            own = hardening_work(material.hardening, list(values), constants.yield_stress, kappa)
            here = ufl.eq(symbols.coefficient(_MATERIAL_INDEX, "cells"), index)
            work += ufl.conditional(here, own, 0)
    return work


def hardening_inputs(materials: Sequence[Material], cell_materials: Indices) -> dict[str, Floats]:
    inputs = {_MATERIAL_INDEX: cell_materials.astype(float)}
    for index, material in enumerate(materials):
        if material.hardening:
            inputs[_name(index)] = np.array(hardening_parameters(material.hardening))
    return inputs
