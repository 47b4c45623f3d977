"""The table of features that `test_pairs.py` combines, on a small cracked plate.

The terms of the energy come from the registry, with the keys that their `examples` give.
"""

from dataclasses import dataclass, field
from itertools import combinations

import ufl
from support import AS_GIVEN, STEEL, block

import phasefield_ip as pf
from phasefield_ip.physics.term import CyclicTerm
from phasefield_ip.problem.terms import REGISTERED

PULL = 0.0028
"""It stresses the plate to about 150 MPa: the damage grows at the tip, and the crack stays put."""

DEFAULT, FINITE = "default accuracy", "finite strains"

_MOST_TOGETHER = 8
"""The features in one run. More would save few runs, and make each slow and hard to debug."""


@dataclass(frozen=True)
class Feature:
    keys: dict
    group: str = ""
    """The features of one group exclude each other."""
    neutral: dict | None = None
    """Keys with which the feature is on, and must not change the result."""
    defaults: dict = field(default_factory=dict)
    """Keys that it needs unless another feature gives them."""


def own_split(strain, material):
    swelling = ufl.conditional(ufl.gt(ufl.tr(strain), 0), ufl.tr(strain), 0)
    opening = material.lame_lambda / 2 * swelling**2
    closing = material.lame_lambda / 2 * (ufl.tr(strain) - swelling) ** 2
    return opening + material.shear_modulus * ufl.inner(strain, strain), closing


def cubic(damage):
    return (1 - damage) ** 3


class Foundation(pf.Term):
    """Springs on the surface."""

    on_facets = True
    constants = {"stiffness": None}

    def energy(self, at):
        return self.stiffness / 2 * at.displacement[0] ** 2


class Slip(pf.Term):
    """A history variable, and a bounded field that relaxes a spring and lowers the toughness."""

    constants = {"spring": None}
    fields = (pf.Field("slip", irreversible=True, scale=PULL),)
    history = (pf.HistoryVariable("largest_lift"),)

    def energy(self, at):
        stretch = at.displacement[1] - at.slip
        return self.spring / 2 * stretch**2 + 1e3 * at.slip**2 + 1.0 * at.slip

    def toughness_factor(self, at):
        return 1 - 1e-6 * self.spring * at.slip / PULL

    def update(self, at):
        return {"largest_lift": ufl.max_value(at.largest_lift, at.displacement[1])}


def _choices(table, key, group, *values):
    return {value: Feature({table: {key: value}}, group) for value in values}


def _scheme(*, exact=True, **solver):
    return Feature({"solver": solver}, "scheme", {"solver": solver} if exact else None)


def _registered():
    for term in REGISTERED:
        for name, keys in term.examples(True).items():
            group = "metal" if "yield_stress" in keys.get("material", {}) else term.__name__
            yield name, Feature(keys, group, term.examples(False)[name])


_ITERATIVE = {"solver": {"linear": "iterative"}}
CYCLIC = {
    name: keys
    for term in REGISTERED
    if issubclass(term, CyclicTerm)
    for name, keys in term.examples(True).items()
}
"""The features whose history adds up over the cycles."""

FEATURES = {
    **dict(_registered()),
    "own surface term": Feature(
        {"terms": [Foundation("right", stiffness=2e4)]},
        neutral={"terms": [Foundation("right", stiffness=0.0)]},
    ),
    "own field": Feature({"terms": [Slip(spring=2e3)]}, neutral={"terms": [Slip(spring=0.0)]}),
    "ageing": Feature(
        {"material": {"young_modulus": "210e3 * (1 + 0.1 * time / (1 + time))"}},
        neutral={"material": {"young_modulus": "210e3 + 0 * time"}},
    ),
    "two materials": Feature({"second": {"poisson_ratio": 0.2}}),
    "plane stress": Feature({"model": {"plane": "stress"}}, "geometry"),
    "generalised plane strain": Feature({"model": {"plane": "generalised"}}, "geometry"),
    "axisymmetry": Feature({"model": {"plane": "axisymmetric"}}, "geometry"),
    "3D": Feature({"mesh": {"dim": 3}}, "geometry"),
    "reduced integration": Feature(
        {"mesh": {"simplex": False}, "model": {"volumetric_integration": "reduced"}}
    ),
    **_choices("model", "damage", "damage", "AT1", "AT2"),
    "PF-CZM": Feature(
        {"model": {"damage": "PF-CZM"}, "material": {"tensile_strength": 600.0}}, "damage"
    ),
    "own degradation": Feature({"model": {"degradation": cubic, "damage": "AT1"}}, "damage"),
    **_choices("model", "split", "split", "spectral", "no-tension"),
    "star-convex": Feature(
        {"model": {"split": "star-convex"}, "material": {"compressive_strength": 3e3}},
        "split",
        defaults={"model": {"damage": "AT1"}},
    ),
    "mohr-coulomb": Feature(
        {"model": {"split": "mohr-coulomb"}, "material": {"compressive_strength": 3e3}},
        "split",
        defaults={"model": {"damage": "AT1"}},
    ),
    "own split": Feature({"model": {"split": own_split}}, "split"),
    "grip": Feature({"top": pf.Rigid("top", displacement={"y": PULL})}),
    "cycles": Feature({"loading": {"cycles": 2}}, "cycles", {"loading": {"cycles": 1}}),
    **{
        f"cycle_jump of {name}": Feature(
            {"loading": {"cycles": 6, "cycle_jump": True}}, "cycles", None, keys
        )
        for name, keys in CYCLIC.items()
    },
    "crack_step": Feature({"loading": {"crack_step": 0.04}}, "", {"loading": {"crack_step": 9.0}}),
    "staggered": _scheme(scheme="staggered"),
    "active set": _scheme(scheme="staggered", irreversibility="active-set"),
    "paper": _scheme(variant="paper", tolerance=1e-8, exact=False),
    "history field": _scheme(scheme="staggered", irreversibility="history-field", exact=False),
    "augmented Lagrangian": _scheme(
        scheme="staggered", irreversibility="augmented-lagrangian", exact=False
    ),
    # The other schemes imply `as_given`. The curved support calls for quadratic cells.
    DEFAULT: Feature(
        {
            "accuracy": pf.Accuracy(),
            "boundaries": [pf.Displacement("right", x="5e-4 * y * (2 - y) * (4 - y)")],
        },
        "scheme",
    ),
    FINITE: Feature({"model": {"kinematics": "finite"}}),
    "multigrid": Feature(_ITERATIVE, neutral=_ITERATIVE),
    "adaptivity": Feature({"adaptivity": pf.Adaptivity(cell_size=0.5)}),
    "G": Feature({"gauges": [pf.Gauge("tip", {"x": [0.4, 3.1], "y": [0.4, 3.6]}, advance=[1, 0])]}),
    "resuming": Feature({"job": {"resumes": True}}, "job", {"job": {"resumes": True}}),
    "sensitivities": Feature({"job": {"differentiates": True}}, "job"),
}

REFUSED = {
    pair: reason
    for pair, reason in {
        ("AT2", "star-convex"): "elastic limit",
        ("AT2", "mohr-coulomb"): "elastic limit",
        ("paper", "multigrid"): "needs the inertia",
        ("crack_step", "history field"): "minimises no",
        ("sensitivities", "history field"): "minimises no",
        **{(f"cycle_jump of {name}", "crack_step"): "no load to solve for" for name in CYCLIC},
    }.items()
    if set(pair) <= FEATURES.keys()
}
"""With words from the reason of mathematics that the message gives."""


def merged(*parts):
    keys = {}
    for part in parts:
        for name, value in part.items():
            old = keys.get(name, type(value)() if isinstance(value, dict | list) else None)
            keys[name] = old | value if isinstance(old, dict) else old + value if old else value
    return keys


def keys_of(names, neutral=()):
    features = [FEATURES[name] for name in names]
    own = (f.neutral if n in neutral else f.keys for n, f in zip(names, features, strict=True))
    return merged(*(f.defaults for f in features), *own)


def job_of(keys):
    """The problem, the loading and the solver."""
    keys = dict(keys)
    mesh = {"dim": 2, "simplex": True} | keys.pop("mesh", {})
    dim, keys["model"] = mesh["dim"], pf.Model(**keys.get("model", {}))
    material = STEEL | {"length_scale": 0.4} | keys.pop("material", {})
    materials = [pf.Material(**material)]
    if second := keys.pop("second", None):
        materials.append(pf.Material(**material | second, region={"x": [3, 4]}))
    line = [(0, 2.2), (1, 2.2)]
    points = line if dim == 2 else [(*line[i], z) for i, z in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    if dim == 3:
        keys["gauges"] = [
            pf.Gauge(g.name, g.at, advance=[1, 0, 0], front_length=0.5)
            for g in keys.get("gauges", ())
        ]
    supports = [pf.Fix("bottom"), keys.pop("top", pf.Displacement("top", y=PULL))]
    loading, solver = keys.pop("loading", {}), keys.pop("solver", {})
    keys.pop("job", None)
    width = 4.0
    if not keys.setdefault("accuracy", AS_GIVEN).as_given:
        # The plate reaches beyond the band round its crack, where cells stay linear.
        width = 12.0
        keys.setdefault("adaptivity", pf.Adaptivity(cell_size=0.5))
    problem = pf.Problem(
        mesh=block((6, 6, 1)[:dim], (width, 4.0, 0.5)[:dim], simplex=mesh["simplex"]),
        materials=materials,
        boundaries=[*supports, *keys.pop("boundaries", ())],
        cracks=[pf.Crack(points, **keys.pop("crack", {}))],
        **keys,
    )
    return problem, pf.Loading([0, 1], 0.2, **loading), pf.Solver(**solver)


def go_together(first, second):
    group = FEATURES[first].group
    refused = (first, second) in REFUSED or (second, first) in REFUSED
    return not (refused or (group and group == FEATURES[second].group))


PAIRS = [pair for pair in combinations(FEATURES, 2) if go_together(*pair)]


def covering(pairs):
    """Few combinations of features that hold all these pairs between them, found greedily.

    Each combination has forms of its own to compile, so one for each pair would take hours.
    """
    left, found = dict.fromkeys(map(frozenset, pairs)), []
    while left:
        chosen = sorted(next(iter(left)))
        while len(chosen) < _MOST_TOGETHER and (
            gains := {
                name: gain
                for name in FEATURES
                if name not in chosen
                and all(go_together(name, other) for other in chosen)
                and (gain := sum(frozenset((name, other)) in left for other in chosen))
            }
        ):
            chosen.append(max(gains, key=gains.get))
        for pair in combinations(chosen, 2):
            left.pop(frozenset(pair), None)
        found.append([name for name in FEATURES if name in chosen])
    return found
