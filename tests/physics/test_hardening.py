"""A hardening curve that is given is the curve that is returned."""

import basix.ufl
import numpy as np
import pytest
import ufl
from support import AS_GIVEN, CASE, STEEL, block, history, on_ranks, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.cli.case import read_case
from phasefield_ip.physics.laws.hardening import hardening_parameters, hardening_work

TOUGH = STEEL | {"toughness": 1e5}
TABLE = [[0, 400], [0.02, 1000.5], [0.05, 1100], [0.125, 1120]]
CURVES = {
    "table": ({"hardening": TABLE}, lambda k: np.interp(k, *np.transpose(TABLE))),
    "voce": (
        {"yield_stress": 400, "hardening": {"law": "Voce", "saturation_stress": 700, "rate": 20}},
        lambda k: 700 - 300 * np.exp(-20 * k),
    ),
    "swift": (
        {
            "yield_stress": 400,
            "hardening": {"law": "swift", "reference_strain": 0.01, "exponent": 0.2},
        },
        lambda k: 400 * (1 + k / 0.01) ** 0.2,
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_each_of_two_materials_in_pure_shear_follows_its_own_curve(name):
    """They lie side by side, apart from one brittle strip, and are stretched at constant volume."""
    constants, curve = CURVES[name]
    materials = [
        pf.Material(region={"x": [0, 1]}, **TOUGH | constants),
        pf.Material(region={"x": [2, 3]}, **TOUGH, yield_stress=300, hardening_modulus=1e3),
        pf.Material(**TOUGH | {"young_modulus": 1e-3}),
    ]
    problem = pf.Problem(
        mesh=block((3, 1), (3.0, 1.0)),
        materials=materials,
        boundaries=[
            pf.Fix("bottom", ["y"]),
            pf.Fix({"x": 0}, ["x"]),
            pf.Fix({"x": 3}, ["x"]),
            pf.Displacement({"x": 1}, x=-1.0),
            pf.Displacement({"x": 2}, x=1.0),
            pf.Displacement({"y": 1, "x": [0, 1]}, y=1.0, name="first"),
            pf.Displacement({"y": 1, "x": [2, 3]}, y=1.0, name="second"),
        ],
        model=pf.Model(damage="AT1"),
        accuracy=AS_GIVEN,
    )
    rows = history(problem, [0, 0.15], 0.01)
    shear_modulus = STEEL["young_modulus"] / 2.6
    for part, flow_stress in (("first", curve), ("second", lambda k: 300 + 1e3 * k)):
        stress = np.sqrt(3) * rows[f"reaction_{part}_y"]
        kappa = 2 / np.sqrt(3) * rows["load"] - stress / (3 * shear_modulus)
        assert stress == pytest.approx(flow_stress(kappa), rel=1e-3)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_each_of_two_materials_in_pure_shear_follows_its_own_curve, "table")


def test_a_noisy_table_of_5000_rows_is_differentiated_to_its_own_curve():
    strains = np.linspace(0, 0.3, 5000)
    scatter = 1 + 0.002 * np.random.default_rng(0).standard_normal(5000)
    stresses = np.maximum.accumulate(400 * (1 + strains / 0.002) ** 0.2 * scatter)
    table = pf.Material(**STEEL, hardening=np.column_stack([strains, stresses])).hardening
    kappa = ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,))))[0]
    work = hardening_work(table, hardening_parameters(table), stresses[0], kappa)
    stress = stresses[0] + ufl.algorithms.expand_derivatives(work.dx(0))
    for at in (1e-4, 0.0123, 0.2, 0.5):
        assert stress((at,)) == pytest.approx(np.interp(at, strains, stresses), rel=1e-3)


PLAIN = "0,400\n0.02,1000.5\n0.05,1100\n0.125,1120"
IN_PERCENT = "0,400\n2,1000.5\n5,1100\n12.5,1120\n"
FILES = {
    "plain": PLAIN,
    "titles and units": "Test 7, steel\n\nplastic strain,stress\n-,MPa\n"
    "0,400\n0.02,1000.5\n\n0.05,1100\n0.125,1120\n,\n",
    "semicolons": "Dehnung;Spannung\n0;400\n0,02;1.000,5\n0,05;1.100\n0,125;1.120\n",
    "tabs and percent": "Plastic strain [%]\tTrue stress\n0\t400\n2\t1000,5\n5\t1100\n12,5\t1120\n",
    "percent signs": "strain,stress\n0%,400\n2%,1000.5\n5%,1100\n12.5%,1120\n",
    "percent in words": "Plastic strain (percent),True stress\n" + IN_PERCENT,
    "percent below": "plastic strain,true stress\n%,\n" + IN_PERCENT,
    "percent in German": "plastische Dehnung in %,Fließspannung\n" + IN_PERCENT,
    "percent in French": "Déformation plastique (pour cent),Contrainte vraie\n" + IN_PERCENT,
    "percent above": "Strain unit: %\nplastic strain,true stress\n" + IN_PERCENT,
    "units above": "Units: %, MPa\nplastic strain,true stress\n" + IN_PERCENT,
    "another's percent": "Humidity unit: %\nstrain (plastic),stress (true)\n" + PLAIN,
    "an offset": "plastic strain (from 0.2% offset),stress\n" + PLAIN,
    "percent twice": "plastic strain (%),stress\n0,400\n2%,1000.5\n5%,1100\n12.5%,1120\n",
    "percent in a note": "Proof stress 0.2%,400 MPa\nplastic strain,true stress\n" + PLAIN,
    "percent in a note alone": "Proof stress 0.2%,400 MPa\n" + PLAIN,
    "percent among spaces": "plastic strain [%]   true stress\n" + IN_PERCENT.replace(",", "  "),
    "single spaces": "# plastic strain % true stress\n" + IN_PERCENT.replace(",", " "),
    "microstrain": "strain,stress\nµε,MPa\n0,400\n2e4,1000.5\n5e4,1100\n125000,1120\n",
    "a unit of 1": "strain,stress\n1,MPa\n" + PLAIN,
    "results above": "E,nu\n210000,0.3\nplastic strain,stress\n" + PLAIN,
    "stress first": "400 0\n1000.5 0.02\n1100 5e-2\n1120 .125\n",
    "more columns": "time,true stress,total strain,plastic strain\n"
    '1,400,0.002,0\n2,"1,000.5",0.025,0.02\n3,"1,100",0.055,0.05\n4,"1,120",0.13,0.125\n',
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(tmp_path, name, encoding):
    (tmp_path / "curve.csv").write_bytes(FILES[name].replace("\n", "\r\n").encode(encoding))
    material = pf.Material(**STEEL, hardening=tmp_path / "curve.csv")
    assert np.array(material.hardening) == pytest.approx(np.array(TABLE))
    assert material.yield_stress == 400


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"hardening": [[0, 400], [0.1, 500], [0.2, 490]]}, r"row 3 \(0.2, 490\).*falls"),
        ({"hardening": [[0, 400], [0.2, 500], [0.1, 510]]}, "row 3.*must rise"),
        ({"hardening": [[400, 0], [500, 0.1]]}, "row 1.*must start"),
        ({"hardening": [0, 400]}, "must list pairs"),
        ({"hardening": TABLE, "yield_stress": 300}, "replaces yield_stress"),
        ({"hardening": TABLE, "hardening_modulus": 1}, "not both"),
        ({"hardening": {"law": "voce", "rate": 1}, "yield_stress": 1}, "takes saturation_stress"),
        ({"hardening": "missing.csv"}, "missing.csv: it cannot be read"),
        ("strain,stress\n0,400\n\n0.1,390\n", "line 4.*falls"),
        ("0,400\n0.1,n/a\n", "line 2 is not a row"),
        ("strain,stress\n0,4OO\n0.001,410\n0.1,500\n", "line 2 is not a row"),
        ("0,400\n0.1,500\n0.2,", "line 3 is not a row"),
        ("Engineering strain,Engineering stress\n0.002,400\n0.05,500\n", "engineering values"),
        ("Plastic strain,Nominal stress\n0,400\n0.05,500\n", "engineering values"),
        ("Total strain,True stress\n0.002,400\n0.05,500\n", "total strain"),
        ("True strain,True stress\n0.0019,400\n0.05,500\n", "total strain"),
        ("strain stress\n%\n0 400\n5 500\n", "which column is in percent"),
        ("*Plastic\n400,0\n500,0.05\n600,0.2\n*Plastic, rate=10.\n450,0\n550,.05\n", "several tab"),
        ("0,400\n0.1,9.9e37\n", "line 2.*overflow"),
        ("strain (x10^-3),stress\n0,400\n50,500\n", "hold a factor"),
        ("strain,stress (GPa)\n0,0.4\n0.1,0.5\n", "no solid has"),
        ("strain,stress (Pa)\n0,4e8\n0.1,5e8\n", "no solid has"),
        ("strain,stress (ksi)\n0,58\n0.1,70\n", "no solid has"),
        ("EngStrain,EngStress\n0,400\n0.05,500\n", "engineering values"),
        ("eps_tot,sigma\n0,400\n0.05,500\n", "total strain"),
        ("strain (por ciento),stress\n0,400\n1,500\n", "no known unit of strain"),
        ("Strain unit: ppm\nstrain,stress\n0,400\n1,500\n", "no known unit of strain"),
        ("Stress unit: GPa\nstrain,stress\n0,0.4\n0.1,0.5\n", "no solid has"),
        ("0,400\n5,500\n10,520\n", "of 10 may be in percent"),
        ("0,400,1\n0.1,500,2\n", "3 column"),
        ("0;1,200\n1;1,300\n", "decimals or thousands"),
    ],
)
def test_faults_are_named(tmp_path, given, message):
    if isinstance(given, str):
        (tmp_path / "curve.csv").write_text(given)
        given = {"hardening": tmp_path / "curve.csv"}
    with pytest.raises(pf.InputError, match=message):
        pf.Material(**STEEL, **given)


@pytest.mark.parametrize("start", ["0,400\n1,500", "strain [-],stress\n0,400\n5,500"])
def test_a_table_may_be_extended_to_a_huge_strain(tmp_path, start):
    (tmp_path / "curve.csv").write_text(start + "\n100,600\n")
    assert pf.Material(**STEEL, hardening=tmp_path / "curve.csv").hardening[-1] == (100, 600)


@pytest.mark.parametrize(
    ("unit", "value", "units"),
    [
        ("GPa", 0.4, "length='mm', force='N'"),
        ("ksi", 58.0151, "stress='MPa'"),
        ("kgf/mm²", 40.78865, "stress='N/mm^2'"),
        ("bar", None, "stress='MPa'"),
    ],
)
def test_the_stress_is_converted_to_the_units_that_the_case_names(case, unit, value, units):
    case.with_name("curve.csv").write_text(f"strain,stress ({unit})\n0,{value or 1}\n0.1,99\n")
    settings = ["material.0.hardening='curve.csv'", f"output.units={{{units}}}"]
    if value:
        assert read_case(case, settings).problem.materials[0].yield_stress == pytest.approx(400)
    else:
        with pytest.raises(pf.InputError, match="no known unit of stress"):
            read_case(case, settings)


def test_an_adaptive_case_reads_its_file_and_resumes_without_it(case):
    case.with_name("curve.csv").write_text(FILES["semicolons"])
    text = CASE.replace("toughness", 'hardening = "curve.csv"\ntoughness')
    case.write_text(text + "[adaptivity]\ncell_size = 0.2\n[output]\npictures = false\n")
    out, whole = case.parent / "out", case.parent / "whole"
    assert main(["run", str(case), "-o", str(whole)]) == 0
    assert main(["run", str(case), "-o", str(out), "--set=loading.path=[0, 0.006]"]) == 0
    case.with_name("curve.csv").unlink()
    longer = "--set=loading.path=[0, 0.012]"
    assert main(["run", str(out / "case.toml"), "-o", str(out), "--resume", longer]) == 0
    found, wanted = stored_history(out), stored_history(whole)
    assert found["max_plastic_strain"][-1] > 0
    assert found["force"] == pytest.approx(wanted["force"], abs=1e-3 * wanted["force"].max())
