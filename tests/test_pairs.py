"""Every pair of features in `features.py` runs together on a small plate, and is checked.

To find the pair at fault in a combination that fails, run a part of it:
FEATURES="plasticity,spectral" python -m pytest tests/test_pairs.py -k together
"""

import os
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from features import CYCLIC, DEFAULT, FEATURES, FINITE, PAIRS, REFUSED, covering, job_of, keys_of
from support import block, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.body.dissipation_control import DissipationControl
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.optimize.linear.system import hessian_times
from phasefield_ip.problem.terms import REGISTERED
from phasefield_ip.stepping import stepper

SURFACE, GENERALISED = "mohr-coulomb", "generalised plane strain"
LARGE = [p for p in PAIRS if {FINITE, "triaxiality"} & {*p} or p == ("plasticity", "G")]
SMALL = [pair for pair in PAIRS if pair not in LARGE]
OTHERS = [pair for pair in SMALL if GENERALISED not in pair]
COMBINATIONS = [
    *covering([pair for pair in OTHERS if not {DEFAULT, SURFACE} & {*pair}]),
    *covering([pair for pair in OTHERS if DEFAULT in pair and not {"3D", SURFACE} & {*pair}]),
    *covering([pair for pair in OTHERS if SURFACE in pair and not {DEFAULT, "PF-CZM"} & {*pair}]),
    *covering([pair for pair in SMALL if GENERALISED in pair]),
    *covering([pair for pair in LARGE if not {DEFAULT, SURFACE} & {*pair}]),
    [FINITE, "triaxiality", DEFAULT],
    [FINITE, "triaxiality", SURFACE],
    [FINITE, "plasticity", "G", "grip"],
    [SURFACE, "PF-CZM", "crack_step"],
    [SURFACE, DEFAULT],
    ["3D", DEFAULT],
]
"""Quadratic cells double the forms to compile, and those of tetrahedra take by far the longest."""
CHOSEN = [os.environ["FEATURES"].split(",")] if "FEATURES" in os.environ else COMBINATIONS
TERMS = [
    name
    for name, each in FEATURES.items()
    if each.neutral and not each.keys.keys() & {"solver", "loading", "job"}
]

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")


@pytest.fixture(autouse=True)
def unoptimised_kernels(monkeypatch):
    """These forms are large, and the mesh is tiny."""
    monkeypatch.setenv("PHASEFIELD_IP_COMPILER_LEVEL", "0")


def solved(keys, folder):
    """The history, and the solution of each of its rows."""
    (problem, loading, solver), solutions, job = job_of(keys), [], keys.get("job", {})
    measure = stepper.measure
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stepper, "measure", lambda found: solutions.append(found) or measure(found))
        if job.get("differentiates"):
            key = "material.all.toughness"
            history, derivatives = pf.sensitivities(problem, loading, [key], solver)
            assert np.isfinite(derivatives[key]["force"]).all()
            assert derivatives[key]["fracture_energy"][0] > 0
            return history, solutions
        options = {"quiet": True}
        if job.get("resumes"):
            options |= {"output": folder, "pictures": False}
            shorter = {"cycles": loading.cycles // 2} if (loading.cycles or 0) > 1 else {}
            first = replace(loading, **shorter or {"path": [0, 1 if loading.cycles else 0.4]})
            pf.solve(problem, first, solver, overwrite=True, **options)
            options["resume"] = True
        return pf.solve(problem, loading, solver, **options).history, solutions


def check_certificate(history, solutions, solver):
    """The shortcuts of irreversibility solve another problem, and the published scheme stops short
    of the bounds. They keep only the equilibrium."""
    if solver.get("irreversibility", "active-set") != "active-set" or "variant" in solver:
        for solution in solutions:
            objective, limits = solution.objective, solution.step.limits(solution.objective)
            free = objective.rows_of("displacement") & (limits.lower < limits.upper)
            assert (np.abs(solution.gradient) / limits.gradient_scale)[free].max(initial=0) <= 1e-6
        return
    assert history["kkt_residual"].max() <= 1e-6
    assert not history.get("negative_modes", np.zeros(1)).any()
    for solution in solutions:
        for name, field in solution.step.body.formulation.fields.items():
            before, after = solution.step.start.fields[name], solution.point[name]
            assert not field.irreversible or ((before <= after) & (after <= field.upper)).all()


def check_energy_balance(solutions):
    """The work of a step is the change of the energy's columns, by the trapezoidal rule.

    A temperature or a constant that changes adds energy of its own. That is taken out by averaging
    the changes at the old and at the new values. The rule's error in steps of a fifth of the load
    is below 2%. The first step also forms the initial crack's profile, which takes no work.
    """
    errors, works = [], []
    for solution in (each for each in solutions if each.step.start.time):
        step, start = solution.step, solution.step.start
        old = LoadStep(step.body, start)
        changes = [
            sum(held.energy_parts(solution.point).values())
            - sum(held.energy_parts(start.fields).values())
            for held in (step, old)
        ]
        works.append(solution.work - start.work)
        errors.append(np.mean(changes) + released(old, solution) - works[-1])
    assert np.abs(errors).sum() < 0.02 * np.abs(works).sum()


def released(old, solution):
    """A toughness that falls between two steps leaves a force on the damage, which does work."""
    energy = old.objective(old.start.fields)
    force = -energy.unpack(energy.gradient(energy.start))["damage"].clip(max=0)
    growth = (solution.point["damage"] - old.start.fields["damage"])[: len(force)]
    return energy.comm.allreduce((force * growth).sum()) / 2


def check_taylor(solution, *, controlled):
    """The remainders are far below the terms that the gradient and the Hessian give."""
    old = solution.step
    body = Body(old.body.formulation, old.body.nodes.mesh)
    step, comm = LoadStep(body, old.start, old.level), body.comm
    if controlled:
        step = DissipationControl(step, 5.0).step
    energy, rng = step.objective(solution.point), np.random.default_rng(comm.rank)
    size = 0.02 * step.limits(energy).variable_scale * energy.rows_of(*energy.names)
    x = np.where(energy.rows_of("damage"), 0.9, 1) * energy.start + size * rng.random(len(size))
    change = 1e-5 * size * rng.normal(size=len(size))
    slope = energy.gradient(x) * change
    rise = (energy.value(x + change) - energy.value(x - change)) / 2
    assert abs(rise - comm.allreduce(slope.sum())) < 1e-4 * comm.allreduce(np.abs(slope).sum())
    bend = hessian_times(energy.hessian(x), change)
    remainder = (energy.gradient(x + change) - energy.gradient(x - change)) / 2 - bend
    for name in energy.names:
        rows = energy.rows_of(name)
        error, term = (comm.allreduce(np.abs(each[rows]).sum()) for each in (remainder, bend))
        assert error < 1e-4 * term, name
    body.close()


def check_together(names, folder):
    keys = keys_of(names)
    history, solutions = solved(keys, folder)
    assert history["max_damage"][-1] > 0.99 and history["force"].max() > 0
    check_certificate(history, solutions, keys.get("solver", {}))
    check_energy_balance(solutions)
    check_taylor(solutions[-1], controlled="crack_step" in names)
    assert DEFAULT not in names or history["quadratic_cells"].any()
    rate = "gauge_tip_J" if "yield_stress" in keys.get("material", {}) else "gauge_tip_G"
    assert "G" not in names or np.nanmax(history[rate]) > 0


def check_equivalent(names, neutral, folder):
    """With the `neutral` features on but idle, the run is the one without them."""
    plain = solved(keys_of([name for name in names if name not in neutral]), folder)[0]
    idle = solved(keys_of(names, neutral), folder)[0]
    # One cycle goes on to unload, and a run that was stopped skips other cycles.
    key = "cycle" if "jump_error" in plain else "step"
    _, rows, idle_rows = np.intersect1d(plain[key], idle[key], return_indices=True)
    for column in ("force", "elastic_energy", "fracture_energy"):
        tolerance = 1e-4 * np.abs(plain[column]).max()
        assert idle[column][idle_rows] == pytest.approx(plain[column][rows], abs=tolerance), column


@pytest.mark.parametrize("names", CHOSEN, ids="+".join)
def test_features_work_together(names, tmp_path):
    check_together(names, tmp_path)
    if neutral := idle_features(names):
        check_equivalent(names, neutral, tmp_path)


def idle_features(names):
    """Those with a simpler form on the same discretisation."""
    if DEFAULT in names:
        return set()
    neutral = {name for name in names if FEATURES[name].neutral}
    # A body that can yield has other unknowns for its dilatation.
    if not {"reduced integration"} <= set(names) or {
        "plane stress",
        "axisymmetry",
        "adaptivity",
    } & set(names):
        neutral -= {"plasticity", "triaxiality"}
    # A metal follows Hencky's law, and a brittle solid neo-Hooke's.
    if FINITE in names:
        neutral -= {"plasticity", "triaxiality"}
    # Jumps need their own term, and take another rule if further variables evolve.
    if jumping := {name for name in CYCLIC if f"cycle_jump of {name}" in names}:
        neutral -= {*jumping, "conduction", "plasticity", "triaxiality", "own field"}
    # Other iterates refine the mesh in other places.
    if "adaptivity" in names:
        neutral -= {name for name in names if "solver" in FEATURES[name].keys}
    # With these, exact bounds replace a history field.
    if "history field" in names:
        neutral -= {"crack pressure", "ageing", "own field"}
    return neutral


@pytest.mark.parametrize(
    "pair", [pair for pair in combinations(TERMS, 2) if pair in PAIRS], ids="+".join
)
def test_an_idle_term_leaves_another_as_it_is(pair, tmp_path):
    for name in pair:
        check_equivalent([*pair, "reduced integration"], {name}, tmp_path)


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_refusal_gives_its_reason(pair, tmp_path):
    with pytest.raises(pf.InputError, match=REFUSED[pair]):
        solved(keys_of(pair), tmp_path)


def test_every_pair_is_run_and_few_are_refused():
    run = {frozenset(pair) for names in COMBINATIONS for pair in combinations(names, 2)}
    assert run == set(map(frozenset, PAIRS)) and len(REFUSED) <= 8


def test_every_registered_term_is_in_the_table():
    always = {type(term) for term in pulled(block((1, 1), (1.0, 1.0))).all_terms}
    for term in set(REGISTERED) - always:
        assert term.examples(True), f"{term.__name__} needs examples"
        for name in term.examples(True):
            assert term in map(type, job_of(keys_of([name]))[0].all_terms)


def with_every_feature(folder):
    left = set(FEATURES)
    while left:
        names = max(COMBINATIONS, key=lambda names: len(left.intersection(names)))
        check_together(names, folder)
        left -= set(names)


@pytest.mark.mpi
def test_every_feature_works_on_two_ranks(tmp_path):
    on_ranks(2, with_every_feature, str(tmp_path))
