import runpy
import sys

import matplotlib.pyplot as plt
import pytest
from support import ROOT

STUDIES = ROOT / "demos" / "studies"


@pytest.mark.long
def test_every_study_runs_and_resumes(tmp_path, monkeypatch, capsys):
    def run(script):
        """In this process, since starting one takes longer than a quick study."""
        monkeypatch.setattr(sys, "argv", [str(script), "--quick", "-o", str(tmp_path)])
        with plt.rc_context():
            runpy.run_path(str(script), run_name="__main__")
        plt.close("all")
        return capsys.readouterr().out

    monkeypatch.syspath_prepend(STUDIES)
    scripts = sorted(set(STUDIES.glob("*.py")) - {STUDIES / "runs.py"})
    assert "Solving" in "".join(run(script) for script in scripts)
    drawn = {path.name for path in tmp_path.glob("*.*")}
    for name in ("tension", "shear", "ductile"):
        kinds = ("schemes", "meshes", "within-step", "crack-profile")
        assert {f"{kind}-{name}.png" for kind in kinds} <= drawn
    assert {"breaking-step.md", "local-plasticity.png", "ductile-history-field.png"} <= drawn
    assert "Solving" not in run(STUDIES / "schemes.py")
