"""Draw the README's picture: ``python docs/images/overview.py``."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ddcontrol as dd
from ddcontrol.examples import step_test

plant, data = step_test()
stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track="temp", max_sensitivity=1.6))
stabilizer.fit(data)

# The regulator on the true oven, which rests at 44 °C on 30 %, with its noise and its dead time.
regulator, rng = stabilizer.deploy(1.0, limits=(0, 100)), np.random.default_rng(1)
regulator.reset(30, 44)
oven, t = ct.ss(ct.tf(0.8, [1350, 105, 1])).sample(1.0), np.arange(800)
target, load = np.where(t < 40, 44, 70), np.where(t < 450, 0, -20)
state, heater, temp = np.zeros(2), [30.0] * 12, []
for k in t:
    temp.append(44 + (oven.C @ state).item() + 0.05 * rng.standard_normal())
    heater.append(regulator.step(target[k], temp[-1]).item())
    state = oven.A @ state + oven.B[:, 0] * (heater[k] - 30 + load[k])

figure, axes = plt.subplot_mosaic("ySY;uSU", figsize=(11, 3.4), layout="constrained")
data.plot(ax=[axes["y"], axes["u"]])
stabilizer.plot("sensitivity", ax=axes["S"]).legend.set_loc("lower right")
axes["Y"].plot(t, target, "--", color="0.55", lw=0.9)
axes["Y"].plot(t, temp, lw=1.2)
axes["Y"].annotate("a load", (465, 68), (520, 55), arrowprops={"arrowstyle": "->"}, fontsize=9)
axes["U"].plot(t, heater[12:], color="tab:orange", lw=0.9)
axes["U"].set_xlabel("Time [s]", fontsize="small")
for key, name in ("Y", "temp"), ("U", "heater"):
    axes[key].set_ylabel(name, fontsize="small")
    axes[key].tick_params(labelsize="x-small")
    axes[key].grid(color="0.9", linewidth=0.6)
    axes[key].margins(x=0)
for key in "yY":
    axes[key].tick_params(labelbottom=False)
titles = "One step test", "Certified for every plant that fits it", "The loop on the true plant"
for key, title in zip("ySY", titles, strict=True):
    axes[key].set_title(title, fontsize=11, fontweight="bold")
figure.align_ylabels()
figure.get_layout_engine().set(wspace=0.06)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130, metadata={"Software": None})
