"""Draw the README's picture: ``python docs/images/overview.py``."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ddcontrol as dd

rng, t = np.random.default_rng(0), np.arange(500) * 0.04
force = np.repeat(rng.choice([-1.0, 1.0], 50), 10)
noise = 0.35 * rng.standard_normal(len(t))
position = dd.IOPlant(ct.tf(9, [1, 4.5, 9])).simulate(t, force, v=noise, hold="zoh").outputs
data = dd.DataSet(t, force, position, hold="zoh", input_names="force", output_names="position")

stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track="position", decay_rate=1))
stabilizer.fit(data)

figure, axes = plt.subplot_mosaic("ymS;upS", figsize=(11, 3.3), layout="constrained")
data.plot(ax=[axes["y"], axes["u"]])
stabilizer.consistency_set_.plot("bode", ax=[axes["m"], axes["p"]]).legend.remove()
stabilizer.plot("step", ax=axes["S"])
for key in "ym":
    axes[key].tick_params(labelbottom=False)
titles = "A noisy log", "The plants that could have made it", "One controller for all of them"
for key, title in zip("ymS", titles, strict=True):
    axes[key].set_title(title, fontsize=11, fontweight="bold")
figure.align_ylabels()
figure.get_layout_engine().set(wspace=0.06)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130, metadata={"Software": None})
