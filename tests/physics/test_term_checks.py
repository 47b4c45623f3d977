"""A term that is written wrongly is refused, with the cause, before anything is compiled."""

import re
from dataclasses import replace

import numpy as np
import pytest
import ufl
from support import DUCTILE, ROOT, STEEL, block, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation


def stretch(self, at):
    return at.displacement[0] ** 2


def term(*arguments, name="own", **body):
    return type("Own", (pf.Term,), {"energy": stretch} | body)(*arguments, name=name)


def with_history(**body):
    return term(history=[pf.HistoryVariable("wear")], **body)


WRONG = {
    "as in [Foundation(stiffness=5)] and not": lambda: pf.Diffusion,
    "must call super().__init__": lambda: term(__init__=lambda self, name: None),
    "has 'enrgy'; did you mean 'energy'": lambda: type("A", (pf.Term,), {"enrgy": stretch})(),
    "has 'on_facet'; did you mean 'on_facets'": lambda: term(on_facet=True),
    "does nothing": lambda: pf.Term(),
    "variable 'damge'; did you mean 'damage'": lambda: term(energy=lambda s, at: at.damge),
    "variable 'strian'; did you mean 'strain'": lambda: term(energy=lambda s, at: at.strian),
    "no field or history variable 'wear'": lambda: term(energy=lambda s, at: at.previous("wear")),
    "no attribute 'stifness'": lambda: term(
        constants={"stiffness": 1}, energy=lambda s, at: s.stifness
    ),
    "a scalar, and has the shape (2,)": lambda: term(energy=lambda s, at: at.displacement),
    "UFL expression, not NoneType": lambda: term(energy=lambda s, at: None),
    "UFL expression, not Form": lambda: term(energy=lambda s, at: at.damage * ufl.dx),
    "the energy of own fails": lambda: term(energy=lambda s, at: np.maximum(at.damage, 0)),
    "a scalar or of shape (3, 3)": lambda: term(eigenstrain=lambda s, at: ufl.Identity(2)),
    "at.strain depends on it": lambda: term(eigenstrain=lambda s, at: at.strain / 2),
    "only for update and columns": lambda: term(energy=lambda s, at: at.driving_energy),
    "needs on_facets": lambda: term(energy=lambda s, at: at.normal[0] * at.damage),
    "can have no toughness_factor": lambda: term(on_facets=True, toughness_factor=lambda s, at: 2),
    "plastic_tensor, which is known only": lambda: term(
        on_facets=True, energy=lambda s, at: at.driving_energy
    ),
    "wear, which is known only": lambda: with_history(energy=lambda s, at: at.wear.dx(0)),
    "'waer', which is not in its history; did": lambda: with_history(
        update=lambda s, at: {"waer": 1}
    ),
    "update of own must return a dict": lambda: with_history(update=lambda s, at: at.damage),
    "update of wear of own must be a scalar": lambda: with_history(
        update=lambda s, at: {"wear": at.x}
    ),
    "never updates its history variable 'wear'": with_history,
    "column 'elastic_energy': that name is reserved": lambda: term(name="elastic"),
    "gauge_, max_ are reserved for the solver's own columns. Rename the term": lambda: term(
        name="gauge_bed"
    ),
    "_seconds are reserved for the solver's own columns. Rename the column": lambda: term(
        columns=lambda s, at: {"wet_seconds": 1}
    ),
    "column 'own_energy' already": lambda: term(columns=lambda s, at: {"own_energy": 1}),
    "two terms have the name 'fracture'": lambda: term(name="fracture"),
    "must map each name": lambda: term(constants=["stiffness"]),
    "cannot be named 'energy'": lambda: term(constants={"energy": 1}),
    "cannot be named 'on'": lambda: term(constants={"on": 1}),
    "'toughness' is a key of materials": lambda: term(constants={"toughness": 1}),
    "default of Own's size must be a number": lambda: term(constants={"size": "x"}),
    "must be a list of Fields": lambda: term(fields=pf.Field("slip")),
    "'strain' is in use": lambda: term(fields=[pf.Field("strain")]),
    "'damage' is in use": lambda: term(fields=[pf.Field("damage")]),
    "'material' is in use": lambda: term(history=[pf.HistoryVariable("material")]),
    "'residual_stiffness' is in use": lambda: term(fields=[pf.Field("residual_stiffness")]),
    "one word, not 'my slip'": lambda: term(fields=[pf.Field("my slip")]),
    "must lie below its upper": lambda: pf.Field("slip", lower=1, upper=0),
    "prescribed must list pairs": lambda: pf.Field("slip", prescribed=("top", 1)),
    "location of wear must be one of": lambda: pf.HistoryVariable("wear", "facets"),
    "must list axes": lambda: term(supports=True),
    "initial slip must lie between its bounds, 0.1 and inf": lambda: term(
        fields=[pf.Field("slip", lower=0.1, initial="y")]
    ),
    "needs diffusivity": lambda: pf.Diffusion("solute"),
    "diffusivity must be positive": lambda: pf.Diffusion("solute", diffusivity=-1),
    "diffusivity of the term c must be positive": lambda: pf.Diffusion("c", diffusivity="2 * time"),
    "'tme' is not known": lambda: pf.Diffusion("solute", diffusivity="1 + tme"),
}
"""By a part of the message."""


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_term_is_refused(message):
    problem = pulled(block((2, 4), (1.0, 2.0)), DUCTILE)
    with pytest.raises(pf.InputError, match=re.escape(message)):
        Body(Formulation(replace(problem, terms=[WRONG[message]()])))


def refuse_all():
    for message in WRONG:
        test_a_wrong_term_is_refused(message)


@pytest.mark.mpi
def test_all_ranks_refuse():
    on_ranks(2, refuse_all)


def test_no_column_of_the_manual_can_be_taken():
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    (table,) = re.findall(r"(?s)## Columns of(.*?)\n## ", page)
    names = re.findall(r"`([a-z]\w*)`", "".join(re.findall(r"(?m)^\| .*? \|", table)))
    problem = pulled(block((2, 4), (1.0, 2.0)), STEEL)
    problem = replace(problem, cracks=[pf.Crack([(0, 1), (0.5, 1)], pressure=1.0)])
    assert len(names) > 20
    for name in names:
        own = term(columns=lambda self, at, name=name: {name: 1})
        with pytest.raises(pf.InputError, match=f"a column '{name}'( already|: .* reserved)"):
            Formulation(replace(problem, terms=[own]))
