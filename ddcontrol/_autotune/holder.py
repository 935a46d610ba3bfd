"""What keeps a rig near a level while it is probed. This one is the user's controller."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array
from .rig import Rig, Stage

GROWTH = 0.5, 1.7  # the least and the most by which an amplitude is multiplied at once
CALM = 0.5  # of the wanted swing, which a holder takes; the rest is for the test signal
CENTRING = 6  # times the pace, in which the centre follows the mean input
_STRAINED = 0.4  # of an input's room: a controller that needs more may not get the plant back
_MOST_SIZINGS = 12


class Holder:
    """Keeps the tracked outputs near `aim`.

    Attributes
    ----------
    aim : (p,) ndarray
    centre : (m,) ndarray
        The mean input.
    size : (m,) ndarray
        An amplitude that is known to be safe, if it is reversed at the rig's pace.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig, self.aim = rig, rig.rest.copy()
        self.centre, self.size = rig.setup.start.copy(), 0 * rig.u

    def command(self) -> Array:
        """Return the inputs for this sample."""
        raise NotImplementedError

    def move(self, target: Array) -> Stage[None]:
        """Go to these outputs with care."""
        raise NotImplementedError

    def settle(self) -> Stage[None]:
        """Swing the inputs, and find the `size` that suits this level."""
        raise NotImplementedError

    def weaken(self, factor: float) -> None:
        self.size = factor * self.size

    def spared(self, u: Array, signal: Array) -> Array:
        """Return as much of a test signal as may be added to the command `u`."""
        return signal

    @property
    def strain(self) -> float:
        """How near the holder is to losing the plant; 1 is too near."""
        return 0

    @property
    def level(self) -> Array:
        """Where the outputs are held. One that is not tracked goes where it will."""
        return np.where(self.rig.tracked, self.aim, self.rig.y)

    def usage(self, first: int) -> float:
        """Return how far the outputs have strayed since this sample, over the wanted swing."""
        y = self.rig.record(first)[2]
        far = np.where(self.rig.tracked, abs(y.T - self.aim).max(axis=0), np.ptp(y, axis=1) / 2)
        return float((far / self.rig.swing(self.level)).max())

    def _advance(self, target: Array, swing: Array) -> bool:
        """Move the aim by a swing in two paces, unless the outputs lag. Say if it had arrived."""
        rig, way = self.rig, (target - self.aim) * self.rig.tracked
        if ((self.aim - rig.y) * np.sign(way) < swing).all():
            swings = (abs(way) / swing).max()
            # It slows down near the target, so that the mean input is right when it arrives.
            steps = max(1.4 * swings, CENTRING * (swings > 1 / 2)) * rig.pace
            self.aim = target.copy() if steps <= 1 else self.aim + way / steps
        return not way.any()


class LoopHolder(Holder):
    """The user's controller, from the errors to the inputs' deviations from `start`."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._state, self._effort = np.zeros(len(rig.setup.controller.A)), self.centre.copy()
        self._level = self.centre.copy()

    def command(self) -> Array:
        rig, law, error = (
            self.rig,
            self.rig.setup.controller,
            self.aim + self.rig.shift - self.rig.y,
        )
        u = rig.setup.start + law.C @ self._state + law.D @ error
        after = law.A @ self._state + law.B @ error
        # The state waits while it would take the command further past a limit.
        if not ((u - np.clip(u, *rig.setup.limits)) * (law.C @ (after - self._state)) > 0).any():
            self._state = after
        self.centre += (rig.u - self.centre) / (CENTRING * rig.pace)
        self._effort += (u - self._effort) * min(4 / rig.pace, 1)  # less its noise
        return u

    def spared(self, u: Array, signal: Array) -> Array:
        # Clipped on one side only, the signal would work against the controller.
        (low, high), effort = self.rig.setup.limits, self._effort
        room = np.maximum(np.minimum(high - effort, effort - low), 0)
        return np.clip(signal, -0.7 * room, 0.7 * room)

    @property
    def strain(self) -> float:
        (low, high), effort = self.rig.setup.limits, self._effort - self._level
        room = np.where(effort > 0, high - self._level, self._level - low)
        return float((abs(effort) / (_STRAINED * room + 1e-300)).max())

    def move(self, target: Array) -> Stage[None]:
        rig, moved = self.rig, self.rig.count
        while not self._advance(target, CALM * rig.leeway(self.level)):
            yield self.command()
        for _ in range(round(CENTRING * rig.pace) * (rig.count > moved)):
            yield self.command()
        self._level = self.centre.copy()

    def settle(self) -> Stage[None]:
        rig, span = self.rig, round(self.rig.pace)
        for turn in range(_MOST_SIZINGS):
            first, strain = rig.count, 0.0
            # The inputs take turns at leading, so that they do not all move as one.
            signs = np.where(np.arange(len(rig.u)) == turn % len(rig.u), -1, 1)
            for k in range(2 * span):
                rig.pulse = self.size * signs * (1 if k < span else -1)
                yield self.command() + rig.pulse
                strain = max(strain, self.strain)
            usage = max(self.usage(first), strain) / CALM + 1e-9
            size = np.minimum(self.size * np.clip(usage**-0.5, *GROWTH), rig.largest)
            self.size, change = size, size / self.size
            if turn and (abs(np.log(change)) < 0.2).all():
                return
