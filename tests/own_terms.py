"""Terms as users write them."""

import ufl

import phasefield_ip as pf

E = 210e3
ELASTIC = {"young_modulus": E, "poisson_ratio": 0.0, "breakable": False}


class Foundation(pf.Term):
    on_facets = True
    supports = ("y",)
    constants = {"stiffness": None}
    history = [pf.HistoryVariable("largest_lift")]

    def energy(self, at):
        return self.stiffness / 2 * ufl.dot(at.displacement, at.normal) ** 2

    def update(self, at):
        return {"largest_lift": ufl.max_value(at.largest_lift, at.displacement[1])}

    def columns(self, at):
        return {"foundation_force": self.stiffness * at.displacement[1]}


class Viscosity(pf.Term):
    constants = {"viscosity": None}

    def energy(self, at):
        return at.time_step * self.viscosity / 2 * ufl.inner(at.strain_rate, at.strain_rate)


class Swelling(pf.Term):
    """A bounded field that swells the body along y, and the largest strain so far."""

    constants = {"resistance": E}
    fields = [pf.Field("swelling", upper=2e-4, irreversible=True, scale=1e-4)]
    history = [pf.HistoryVariable("largest_strain")]

    def eigenstrain(self, at):
        return ufl.diag(ufl.as_vector([0, at.swelling, 0]))

    def energy(self, at):
        return self.resistance / 2 * at.swelling**2

    def update(self, at):
        return {"largest_strain": ufl.max_value(at.largest_strain, at.strain[1, 1])}
