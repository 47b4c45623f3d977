"""The damage across the finished crack of the tension specimen, for each staggered scheme."""

import numpy as np
import pyvista
from runs import SPECIMENS, Study, panels

study = Study(__doc__)
figure, (whole, flank) = panels(1, 2)
table = []
for scheme in SPECIMENS["tension"].schemes[1:]:
    run = study.run("tension", scheme)
    reader = pyvista.get_reader(run.folder / "fields.pvd")
    reader.set_active_time_value(reader.time_values[-1])
    line = reader.read()[0].sample_over_line((0.75, 0.42, 0), (0.75, 0.58, 0), resolution=1600)
    y, damage = line.points[:, 1], line["damage"]
    whole.plot(y, damage, label=run.label)
    flank.plot(y, damage)
    table.append(
        {
            "scheme": run.label,
            "∫α dy [mm]": f"{np.trapezoid(damage, y):.5f}",
            "fracture energy [N mm]": f"{run.history['fracture_energy'][-1]:.4f}",
        }
    )
whole.set(xlabel="y [mm] at x = 0.75 mm", ylabel="damage")
whole.legend()
flank.set(xlabel="y [mm] at x = 0.75 mm", xlim=(0.505, 0.54), ylim=(0, 0.7), title="one flank")
study.table("crack-profile", table)
study.save("crack-profile", figure)
