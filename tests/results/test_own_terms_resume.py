"""A run with the user's own terms resumes, and only with the same terms."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import ufl
from own_terms import ELASTIC, E, Foundation, Swelling, Viscosity
from support import AS_GIVEN, block, on_ranks

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.results import record
from phasefield_ip.results.resuming import IF_NOT_STORED, check_same_job


def terms(**changes):
    given = {
        "foundation": Foundation("bottom", stiffness=lambda x, time: E * (1 + x[0] + time)),
        "viscosity": Viscosity(viscosity=30.0),
        "swelling": Swelling(),
        "solute": pf.Diffusion("solute", diffusivity=100.0, prescribed=[("top", 1)]),
    }
    return [term for term in (given | changes).values() if term]


def solve(folder, end, own, **options):
    problem = pf.Problem(
        mesh=block((2, 4), (1.0, 2.0), simplex=True),
        materials=[pf.Material(**ELASTIC | {"young_modulus": f"{E} * (1 - solute / 2)"})],
        boundaries=[pf.Fix("left", ["x"]), pf.Displacement("top", y="load + 100 * load^2")],
        model=pf.Model(split="none", damage="AT1"),
        terms=own,
        accuracy=AS_GIVEN,
    )
    loading, output = pf.Loading([0, end], 5e-4), Path(folder)
    return pf.solve(problem, loading, output=output, pictures=False, quiet=True, **options).history


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    solve(folder := tmp_path_factory.mktemp("begun"), 1e-3, terms())
    return folder


def resume(folder):
    solve(folder, 2e-3, terms(), resume=True)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_it_goes_on_as_if_it_had_not_stopped(ranks, tmp_path):
    solve(folder := tmp_path / "stopped", 1e-3, terms())
    resume(folder) if ranks == 1 else on_ranks(ranks, resume, str(folder))
    resumed, whole = pf.read_result(folder).history, solve(tmp_path / "whole", 2e-3, terms())
    for name in ("force", "external_work", "viscosity_energy", "foundation_force", "max_swelling"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-5)


class Stiffer(Viscosity):
    def energy(self, at):
        return super().energy(at) + ufl.max_value(at.strain[0, 0] - 0.05, 0) ** 2


class Forgetful(Foundation):
    def update(self, at):
        return {"largest_lift": at.displacement[1]}


def changed_foundation(kind=Foundation, on="bottom", rate=1):
    return kind(on, name="foundation", stiffness=lambda x, time: E * (1 + x[0] + rate * time))


CHANGES = {
    "term.1.constants.viscosity was 30.0 and is 31.0": {"viscosity": Viscosity(viscosity=31.0)},
    "term.0.on was 'bottom' and is 'right'": {"foundation": changed_foundation(on="right")},
    "term.0.constants.stiffness gives other values": {"foundation": changed_foundation(rate=2)},
    "term.0 gives other values": {"foundation": changed_foundation(Forgetful)},
    "term.1 gives other values": {"viscosity": Stiffer(name="viscosity", viscosity=30.0)},
    "had 4 term entries and has 3": {"swelling": None},
    "term.3.prescribed was": {"solute": pf.Diffusion("solute", diffusivity=100.0)},
}


@pytest.mark.parametrize("message", CHANGES)
def test_another_term_is_refused(message, begun):
    with pytest.raises(pf.InputError, match=message):
        solve(begun, 2e-3, terms(**CHANGES[message]), resume=True)


def test_the_same_values_from_other_code_resume(begun):
    assert len(solve(begun, 1e-3, terms(foundation=changed_foundation()), resume=True)["step"]) == 2


def test_the_case_file_records_the_terms_and_cannot_be_run(begun, tmp_path, capsys):
    stored = tomllib.loads((begun / "case.toml").read_text(encoding="utf-8"))["term"]
    assert stored[2]["constants"] == {"resistance": E}
    assert main(["run", str(begun / "case.toml"), "-o", str(tmp_path / "again")]) == 2
    assert "run the script that made this file" in capsys.readouterr().err
    assert main(["report", str(begun)]) == 0


def test_a_key_that_a_stored_job_lacks_counts_as_its_default_or_as_declared(monkeypatch):
    @dataclass
    class Later:
        order: int = 1
        steps: str = field(default="automatic", metadata={IF_NOT_STORED: "fixed"})

    monkeypatch.setattr(record, "Model", Later)
    stored = {"model": {}}
    check_same_job(stored, {"model": {"order": 1, "steps": "fixed"}})
    for model in ({"order": 2, "steps": "fixed"}, {"order": 1, "steps": "automatic"}):
        with pytest.raises(pf.InputError, match=r"order was 1 and is 2|was 'fixed' and is 'auto"):
            check_same_job(stored, {"model": model})
