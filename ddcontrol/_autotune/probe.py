"""The test signal: random doublets of several lengths, as strong as the rig's room allows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .holder import Holder

import os
_ST,_PEAK=eval(os.environ.get('FS','.6,1.6'))
_BANDS = 7  # octaves, down from twice the rig's pace
_JITTER = 0.35  # of a doublet's length, as a logarithm: the bands then overlap
_PAUSE = 2.2  # times the wanted swing, beyond which the signal waits
_MEMORY = 0.95  # of a peak, from one pace to the next


class Probe:
    """Adds a signal to a holder's command. A doublet leaves even an integrator where it was.

    Attributes
    ----------
    lengths : (bands,) ndarray
        The samples in half a doublet of each band.
    shares : (bands,) ndarray
        How the time is split between the bands.
    largest : (m,) ndarray
        The amplitude that no doublet exceeds.
    """

    def __init__(self, holder: Holder, rng: np.random.Generator) -> None:
        """Size each band by how far the outputs have just moved in that time, under the holder."""
        self.holder, self.rig = holder, holder.rig
        rig, lengths = holder.rig, 2 * holder.rig.pace / 2.0 ** np.arange(_BANDS)
        self.lengths = lengths[lengths > 0.7]
        self.shares, self.largest = np.ones(len(self.lengths)), rig.largest
        y = rig.record(rig.count - round(3 * rig.pace))[2] / rig.swing(holder.level)[:, None]
        spans = np.clip(np.rint(self.lengths), 1, rig.pace).astype(int)
        moves = np.array([abs(y[:, n:] - y[:, :-n]).max() for n in spans]) + 1e-9
        moves = np.maximum.accumulate(moves[::-1])[::-1] * np.maximum(self.lengths / rig.pace, 1) ** 1.5
        reach = np.outer(self.lengths, rig.setup.rate * rig.setup.dt / 2)
        self._amplitudes, self._reach = np.outer(_ST * 2 / moves, holder.size), reach
        self._factor, self._usage, self._checked = 1.0, 0.0, rig.count
        self._signals = [self._doublets(rng, i) for i in range(len(rig.u))]
        self._strain, self._far = 0.0, _PAUSE * rig.swing(holder.level)

    @property
    def omega(self) -> Array:
        """The frequency at which each band has the most power."""
        return 2.3 / (self.lengths * self.rig.setup.dt)

    def command(self) -> Array:
        """Return the inputs for this sample."""
        rig, holder = self.rig, self.holder
        if rig.count - self._checked >= rig.pace:
            self._adapt()
        rig.excitation = np.array([next(signal) for signal in self._signals])
        u, strain = holder.command(), holder.strain
        self._strain = max(self._strain, strain)
        wide = strain > 1.5 or (abs(rig.y - holder.level) > self._far).any()
        rig.excitation = rig.excitation * (not wide)
        return u + rig.excitation

    def _adapt(self) -> None:
        usage = max(self.holder.usage(self._checked) / _PEAK, self._strain, _MEMORY * self._usage)
        change = float(np.clip((usage + 1e-9) ** (-1 if usage > 1 else -0.2), 0.5, 1.2))
        if (self._factor * self._amplitudes >= np.minimum(self.largest, self._reach)).all():
            change = min(change, 1)
        self._factor, self._usage = self._factor * change, usage * change
        self._checked, self._strain = self.rig.count, 0

    def _doublets(self, rng: np.random.Generator, i: int) -> Iterator[float]:
        """Yield one input's signal, always from the band that is furthest behind its share."""
        spent = self.lengths * rng.uniform(0.5, 1, len(self.lengths))
        while True:
            k = int(np.argmin(spent / self.shares))
            length = max(round(self.lengths[k] * np.exp(rng.uniform(-_JITTER, _JITTER))), 1)
            size = min(self._factor * self._amplitudes[k, i], self.largest[i], self._reach[k, i])
            size *= 1 if rng.random() < 0.5 else -1
            spent -= spent.min() * 0
            spent[k] += 2 * length
            yield from [size] * length + [-size] * length
