"""The staggered interior-point scheme on three meshes of each specimen."""

from runs import SPECIMENS, Study, panels

study = Study(__doc__)
for name in study.specimens:
    specimen = SPECIMENS[name]
    figure, (force, sweeps, inner) = panels(1, 3)
    table = []
    for size in specimen.cell_sizes:
        run = study.run(name, specimen.schemes[1], size)
        rows, ratio = run.history, f"{study.cell_size(name, size) / specimen.length_scale:.2f}"
        force.plot(rows["load"], rows["force"], label=f"h = {ratio} ℓ, {run.label}")
        sweeps.plot(rows["step"], rows["sweeps"].cumsum())
        inner.plot(rows["step"], rows["damage_iterations"].cumsum())
        table.append(
            {
                "h / ℓ": ratio,
                "scheme": run.label,
                "peak [N]": f"{rows['force'].max():.1f}",
                "largest drop in step": run.break_step,
                "sweeps": rows["sweeps"].sum(),
                **{
                    f"{kind} sub-iterations a sweep": (
                        f"{rows[f'{kind}_iterations'].sum() / rows['sweeps'].sum():.2f}"
                    )
                    for kind in ("damage", "plastic")[: 2 if name == "ductile" else 1]
                },
            }
        )
    force.set(xlabel="displacement [mm]", ylabel="force [N]")
    force.legend(fontsize=8)
    sweeps.set(xlabel="step", ylabel="cumulative sweeps")
    inner.set(xlabel="step", ylabel="cumulative damage sub-iterations")
    figure.suptitle(name)
    study.table(f"meshes-{name}", table)
    study.save(f"meshes-{name}", figure)
