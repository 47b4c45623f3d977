"""The cache of compiled forms."""

from dolfinx import fem

from phasefield_ip.cli import main
from phasefield_ip.runtime.form_cache import cache_folder


def test_new_constants_compile_nothing(case, monkeypatch):
    def modules_loaded(*changes):
        loaded.clear()
        keys = [f"--set={key}" for key in ("output.pictures=false", *changes)]
        assert main(["run", str(case), "-o", str(case.parent / "out"), "--overwrite", *keys]) == 0
        return {compiled.module.__file__ for compiled in loaded}

    loaded, compile_form = [], fem.compile_form
    monkeypatch.setattr(
        fem, "compile_form", lambda *a, **k: loaded.append(compile_form(*a, **k)) or loaded[-1]
    )
    changes = [
        "material.0.toughness=3",
        "material.0.poisson_ratio=0.2",
        "model.residual_stiffness=1e-6",
    ]
    assert modules_loaded(*changes) == modules_loaded() != set()


def test_each_processor_type_has_its_own_kernels(monkeypatch):
    ours = cache_folder()
    monkeypatch.setattr("phasefield_ip.runtime.form_cache._processor", lambda: "another")
    assert cache_folder() != ours
