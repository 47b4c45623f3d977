"""Local against gradient plasticity under mesh refinement.

This compares models, not schemes, so it uses the tuned one.
"""

from runs import SPECIMENS, Study, panels

study = Study(__doc__)
figure, axes = panels(2, 2)
for left, right in axes:
    right.sharex(left)
    right.sharey(left)
table = []
for local, (force, strain) in zip((False, True), axes.T, strict=True):
    model = "local, η_p = 0" if local else "gradient, η_p = 4"
    for size in (0.1067, 0.0533, 0.0267):
        run = study.run("ductile", "tuned", size, local=local)
        rows = run.history
        ratio = f"{study.cell_size('ductile', size) / SPECIMENS['ductile'].length_scale:.2f}"
        force.plot(rows["load"], rows["force"], label=f"h = {ratio} ℓ, {run.label}")
        strain.semilogy(rows["load"], rows["max_plastic_strain"])
        table.append(
            {
                "plasticity": model,
                "h / ℓ": ratio,
                "peak [N]": f"{rows['force'].max():.1f}",
                "largest drop in step": run.break_step,
                "largest κ in step 22": f"{rows['max_plastic_strain'][:22][-1]:.4f}",
                "largest κ at the drop": f"{rows['max_plastic_strain'][run.break_step - 1]:.2f}",
            }
        )
    force.set(title=model, ylabel="force [N]")
    force.legend(fontsize=8)
    strain.set(xlabel="displacement [mm]", ylabel="largest κ")
study.table("local-plasticity", table)
study.save("local-plasticity", figure)
