from support import ROOT, python

STUDIES = ROOT / "demos" / "studies"


def test_every_study_runs_and_resumes(tmp_path):
    scripts = sorted(set(STUDIES.glob("*.py")) - {STUDIES / "runs.py"})
    for script in scripts:
        python(script, "--quick", "-o", tmp_path)
    drawn = {path.name for path in tmp_path.glob("*.*")}
    for name in ("tension", "shear", "ductile"):
        kinds = ("schemes", "meshes", "within-step", "crack-profile")
        assert {f"{kind}-{name}.png" for kind in kinds} <= drawn
    assert {"breaking-step.md", "local-plasticity.png", "ductile-history-field.png"} <= drawn
    assert "Solving" not in python(STUDIES / "schemes.py", "--quick", "-o", tmp_path).stdout
