"""A log for the command to read, and options that suit it."""

import control as ct
import numpy as np

import ddcontrol as dd

PLANT = ct.tf(4, [1, 2])
COLUMNS = "--time t --inputs u --outputs y --hold zoh"
QUICK = "--filter-poles -3 --relative-bound 2 --solver riccati"


def write_log(name, header="t,u,y", seed=0, late=0):
    rng, t = np.random.default_rng(seed), np.arange(1000) * 0.02
    u, v = np.repeat(rng.choice([-1, 1], 50), 20), 0.01 * rng.standard_normal(1000)
    y = dd.IOPlant(PLANT).simulate(t, np.roll(u, late), v=v, hold="zoh").outputs[0]
    np.savetxt(name, np.column_stack([t, u, y]), delimiter=",", header=header, comments="")
