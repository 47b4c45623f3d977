"""Whether the history field delays ductile fracture, with AT1's damage bounded and clipped."""

from runs import Study, panels

CELL_SIZE = 0.1067

study = Study(__doc__)
figure, (force, damage) = panels(1, 2)
table = []
for scheme in ("tuned", "Stag IP-HF", "Stag IP-HF clipped"):
    run = study.run("ductile", scheme, CELL_SIZE)
    rows = run.history
    force.plot(rows["load"], rows["force"], label=run.label)
    damage.plot(rows["load"], rows["max_damage"])
    table.append(
        {
            "scheme": run.label,
            "steps with damage below 0.01": (rows["max_damage"] < 1e-2).sum(),
            "peak [N]": f"{rows['force'].max():.1f}",
            "largest drop in step": run.break_step,
        }
    )
force.set(xlabel="displacement [mm]", ylabel="force [N]")
force.legend(fontsize=8)
damage.set(xlabel="displacement [mm]", ylabel="largest damage")
figure.suptitle(f"ductile, h = {study.cell_size('ductile', CELL_SIZE):.3g} mm")
study.table("ductile-history-field", table)
study.save("ductile-history-field", figure)
