"""Energy and residual from iteration to iteration: in a quiet step, before the break, and in it."""

import numpy as np
from runs import SPECIMENS, Study, panels

study = Study(__doc__)
for name in study.specimens:
    runs = study.runs(name, SPECIMENS[name].schemes[:2])
    logs = [run.log() for run in runs]
    breaking = max(study.run(name, "tuned").break_step, 3)
    figure, axes = panels(2, 3)
    steps = (min(25, breaking - 2), breaking - 1, breaking)
    for step, (energy, residual) in zip(steps, axes.T, strict=True):
        for run, log in zip(runs, logs, strict=True):
            shown = (log["step"] == step) & np.isin(log["kind"], ["monolithic", "sweep"])
            counter = np.arange(shown.sum()) + 1
            energy.plot(counter, log["energy"][shown], label=run.label)
            residual.semilogy(counter, log["residual"][shown])
        energy.set(title=f"step {step}", ylabel="energy [N mm]")
        residual.set(xlabel="iteration or sweep", ylabel="the scheme's own residual")
    axes[0, 0].legend(fontsize=8)
    figure.suptitle(f"{name}, h = {study.cell_size(name):.3g} mm")
    study.save(f"within-step-{name}", figure)
