"""A matched filter for lightly damped modes that a model has left in its residual."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .spectrum import Spectrum

_DAMPINGS = np.array([0.005, 0.02, 0.08])  # between two of them a mode keeps 90 % of its match


class Resonance(NamedTuple):
    """A mode at −`width` ± j`frequency`, and the output that shows it best."""

    frequency: float
    width: float
    output: int
    height: float  # the power that it explains, which is 1 on average for noise

    def shape(self, omega: Array) -> Array:
        """Return its response near the peak, where that is 1."""
        return self.width / (self.width + 1j * (omega - self.frequency))


def strongest_resonance(spectrum: Spectrum, white: Array, false_alarm: float) -> Resonance | None:
    """Return the mode that, driven by the excitation, explains most of a whitened residual.

    There is none unless noise would explain as much with a chance below `false_alarm`.
    """
    omega, excitation = spectrum.omega[spectrum.excited], spectrum.excitation[spectrum.excited]
    centres = np.unique(omega)
    products = white[spectrum.excited, :, None] * excitation.conj()[:, None]
    heights = []
    for damping in _DAMPINGS:
        detuning = (omega / centres[:, None] - 1) / damping
        power = 1 / (1 + detuning**2)
        match = np.tensordot(power + 1j * (power * detuning), products, 1)
        heights.append(abs(match) ** 2 / (power @ abs(excitation) ** 2 + 1e-300)[:, None])
    table = np.array(heights)
    which, where, output, _ = np.unravel_index(table.argmax(), table.shape)
    if not table.max() > np.log(table.size / false_alarm):
        return None
    frequency = float(centres[where])
    return Resonance(frequency, _DAMPINGS[which] * frequency, int(output), float(table.max()))
