"""Whether the history field delays ductile fracture, with AT1's damage bounded and clipped."""

import numpy as np
from runs import CUTS, Run, Study, panels

CELL_SIZE = 0.1067


def crack_width(run: Run) -> float:
    """∫α ds / max α across the middle of the last step's crack; 0 if there is none."""
    fields = run.fields(len(run.history["step"]))
    line = fields.sample_over_line(*CUTS["ductile"], resolution=1600)
    height = line["damage"].max()
    return float(np.trapezoid(line["damage"], line["Distance"]) / height) if height > 1e-2 else 0.0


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
            "width of the crack [mm]": f"{crack_width(run):.3f}",
        }
    )
force.set(xlabel="displacement [mm]", ylabel="force [N]")
force.legend(fontsize=8)
damage.set(xlabel="displacement [mm]", ylabel="largest damage")
figure.suptitle(f"ductile, h = {study.cell_size('ductile', CELL_SIZE):.3g} mm")
study.table("ductile-history-field", table)
study.save("ductile-history-field", figure)
