"""The crack that each scheme leaves, and the profile across it.

A scheme is set beside the staggered interior-point one in the last step that both solved.
"""

import numpy as np
import pyvista
from matplotlib.axes import Axes
from runs import CUTS, SPECIMENS, Run, Study, panels

SYMBOLS = {"damage": "α", "plastic_strain": "κ"}


def draw_crack(axes: Axes, fields: pyvista.DataSet, cut: np.ndarray) -> None:
    triangles = fields.triangulate()
    x, y, _ = triangles.points.T
    corners = triangles.cells_dict[pyvista.CellType.TRIANGLE]
    axes.tripcolor(x, y, corners, triangles["damage"], shading="gouraud", vmin=0, vmax=1)
    axes.plot(*cut.T[:2], "w--", linewidth=1)
    axes.set(aspect="equal", xlabel="x [mm]")


def largest_difference(fields: pyvista.DataSet, reference: pyvista.DataSet, field: str) -> float:
    """At the cell centres, since runs on different numbers of ranks order their nodes apart."""
    centres = pyvista.PolyData(reference.cell_centers().points)
    return float(np.abs(centres.sample(fields)[field] - centres.sample(reference)[field]).max())


def compare(name: str, runs: list[Run], reference: Run) -> None:
    cut, table = np.array(CUTS[name]), []
    shown = list(SYMBOLS)[: 2 if name == "ductile" else 1]
    figure, (cracks, profiles) = panels(2, len(runs))
    for run, crack, profile in zip(runs, cracks, profiles, strict=True):
        step = min(len(run.history["step"]), len(reference.history["step"]))
        both = run.fields(step), reference.fields(step)
        lines = [fields.sample_over_line(*cut, resolution=1600) for fields in both]
        distance = lines[0]["Distance"]
        draw_crack(crack, both[0], cut)
        crack.set(title=f"{run.label}: α in step {step}")
        row: dict[str, object] = {"scheme": run.label, "step": step}
        for field in shown:
            symbol, (own, other) = SYMBOLS[field], (line[field] for line in lines)
            profile.plot(distance, own, label=symbol)
            profile.plot(distance, other, "k:", label=f"{reference.label}" * (field == "damage"))
            row |= {
                f"∫{symbol} along the cut [mm]": f"{np.trapezoid(own, distance):.4g}",
                f"∫{symbol} of {reference.label}": f"{np.trapezoid(other, distance):.4g}",
                f"largest difference in {symbol}": f"{largest_difference(*both, field):.2g}",
            }
        profile.set(xlabel="distance along the dashed cut [mm]")
        profile.legend(fontsize=8)
        energies = (each.history["fracture_energy"][step - 1] for each in (run, reference))
        table.append(row | {"ratio of fracture energies": f"{np.divide(*energies):.4f}"})
    study.table(f"crack-profile-{name}", table)
    study.save(f"crack-profile-{name}", figure)


study = Study(__doc__)
for specimen in study.specimens:
    monolithic, staggered, *others = (study.run(specimen, s) for s in SPECIMENS[specimen].schemes)
    compare(specimen, [monolithic, *others], staggered)
