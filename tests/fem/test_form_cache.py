"""The cache of compiled forms."""

from support import command

from phasefield_ip.runtime.form_cache import cache_folder


def test_new_constants_compile_nothing(case, tmp_path):
    def compiled():
        return {path.name for path in (tmp_path / "cache").rglob("*.so")}

    run = ["run", case, "--overwrite"]
    command(*run, cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"))
    before = compiled()
    changes = [
        "material.0.toughness=3",
        "material.0.poisson_ratio=0.2",
        "model.residual_stiffness=1e-6",
    ]
    command(
        *run, *(f"--set={c}" for c in changes), cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache")
    )
    assert compiled() == before != set()


def test_each_processor_type_has_its_own_kernels(monkeypatch):
    ours = cache_folder()
    monkeypatch.setattr("phasefield_ip.runtime.form_cache._processor", lambda: "another")
    assert cache_folder() != ours
