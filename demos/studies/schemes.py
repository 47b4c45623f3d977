"""The schemes compared on each specimen: force, cumulative time and cumulative iterations."""

from runs import SPECIMENS, Study, panels

study = Study(__doc__)
cost, cost_label = ("factorizations",) * 2 if study.options.no_times else ("seconds", "time [s]")
for name in study.specimens:
    figure, (force, time, iterations) = panels(1, 3)
    table = []
    runs = study.runs(name, SPECIMENS[name].schemes)
    shared = min(len(run.history["step"]) for run in runs)
    for run in runs:
        rows = run.history
        force.plot(rows["load"], rows["force"], label=run.label)
        time.semilogy(rows["step"], rows[cost].cumsum())
        iterations.semilogy(rows["step"], rows["iterations"].cumsum())
        table.append(
            {
                "scheme": run.label,
                "peak [N]": f"{rows['force'].max():.1f}",
                "largest drop in step": run.break_step,
                "iterations or sweeps": rows["iterations"].sum(),
                cost_label: f"{rows[cost].sum():.0f}",
                f"{cost_label} to step {shared}": f"{rows[cost][:shared].sum():.0f}",
                "largest KKT residual": f"{rows['kkt_residual'].max():.0e}",
            }
        )
    force.set(xlabel="displacement [mm]", ylabel="force [N]")
    force.legend(fontsize=8)
    time.set(xlabel="step", ylabel=f"cumulative {cost_label}")
    iterations.set(xlabel="step", ylabel="cumulative iterations or sweeps")
    figure.suptitle(f"{name}, h = {study.cell_size(name):.3g} mm")
    study.table(f"schemes-{name}", table)
    study.save(f"schemes-{name}", figure)
