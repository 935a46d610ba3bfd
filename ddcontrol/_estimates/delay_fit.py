"""Fits of one output by D(s) y = Σ Nᵢ(s) exp(−sτᵢ) uᵢ, from many starting points at once."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from .._base.arrays import Array
from .spectrum import Spectrum

HIGHEST_ORDER = 5  # beyond it the states mimic any delay that the log could show
_GROUP = 8  # the fewest rows from which a level of noise is read
_CORNERS, _SLOPES = 10, (2, 4)  # of drift's power: a wandering sensor, or a load behind a lag
_PLATEAUS = 2, 6  # times the lowest frequency: where it levels off, lest a step pass for drift
_SHAPED = 8  # the penalty in χ² for such a spectrum
_SETTLED = 0.3  # a gain in χ² that is not worth another step


@dataclass(frozen=True)
class Trials:
    """Models of one order n, along the first axis of each field.

    Attributes
    ----------
    theta : (trials, parameters) ndarray
        D without its leading 1, each Nᵢ and each piece's transient, in rising powers of s with n
        terms each; then the m delays.
    free : (trials, parameters) ndarray of bool
    denominator : (trials, rows) ndarray
    inputs : (trials, m, n + 1, rows) ndarray
        The delayed inputs times each power of s.
    error, level : (trials, rows) ndarray
        The error at the output, and the variance that is read from it.
    deviance : (trials,) ndarray
    """

    theta: Array
    free: Array
    denominator: Array
    inputs: Array
    error: Array
    level: Array
    deviance: Array

    @property
    def order(self) -> int:
        return self.inputs.shape[2] - 1

    @property
    def delay(self) -> Array:
        return self.theta[:, -self.inputs.shape[1] :]

    def select(self, index: Array | list[int]) -> Trials:
        return Trials(*(getattr(self, f.name)[index] for f in fields(self)))

    def update(self, index: Array, other: Trials) -> None:
        for f in fields(self):
            getattr(self, f.name)[index] = getattr(other, f.name)


class OutputFit:
    """The excited rows of one output.

    Delays count from those that the columns have already, and stay between `least` and `most`.
    """

    def __init__(self, spectrum: Spectrum, output: int, least: Array, most: Array | float) -> None:
        rows = np.flatnonzero(spectrum.excited)
        self._sorted = np.argsort(spectrum.omega[rows], kind="stable")
        spectrum = spectrum.select(rows[self._sorted])
        self.least, self.most, self.pieces = least, most, spectrum.pieces
        self.middle = float(np.sqrt(spectrum.omega[0] * spectrum.omega[-1]))
        self.nodes, self.single = spectrum.nodes, spectrum.single
        degrees = np.arange(HIGHEST_ORDER + 1)
        self.s = (1j * spectrum.omega / self.middle) ** degrees[:, None]
        powers = (1j * self.nodes[..., None] / self.middle) ** degrees
        # White noise is then as strong in pieces of any step.
        weight = np.sqrt(spectrum.step / spectrum.step.min())
        moments = spectrum.moments * weight[:, None, None]
        size = np.linalg.norm(moments[..., output]) + 1e-300
        self._unit = weight / size
        self.floor = spectrum.floor[:, output] * self._unit**2
        self.y = np.einsum("rn,rnk->kr", moments[..., output] / size, powers)
        own = spectrum.piece == np.arange(self.pieces)[:, None, None]
        self.transient = own * np.einsum("rn,rnk->kr", moments[..., -1], powers)
        # Delaying an input that ends above its start would wrap that rise round to the start.
        ramp = moments[..., -1] / (1j * self.nodes * spectrum.step[:, None])
        ends = ramp[..., None] * spectrum.rise[:, None]
        u = moments[..., spectrum.noutputs : -1]
        scale = np.linalg.norm(u, axis=(0, 1)) + 1e-300
        self._gain = size / scale
        self.u = np.einsum("rni,rnk->irnk", (u + ends) / scale, powers)
        self.ends = np.einsum("rni,rnk->ikr", ends / scale, powers)
        edges = [0]
        while edges[-1] + 2 * _GROUP <= len(rows):
            edges.append(edges[-1] + max(_GROUP, edges[-1] // 2))
        self.edges = np.array([e for e in edges if e == 0 or e + _GROUP <= len(rows)])
        self.counts = np.diff(self.edges, append=len(rows))
        corners = np.geomspace(2 * spectrum.omega[0], spectrum.omega[-1], _CORNERS)[:, None]
        bent = [np.hypot(spectrum.omega, k * spectrum.omega[0]) for k in _PLATEAUS]
        drifts = [1 + (corners / omega) ** slope for slope in _SLOPES for omega in bent]
        self._shapes = np.vstack([np.ones(len(rows)), *drifts])
        self._inverses = 1 / self._shapes.T / len(rows)
        self._penalties = _SHAPED * (np.arange(len(self._shapes)) > 0)
        self._volumes = 2 * np.log(self._shapes).sum(axis=1) + self._penalties

    def levels(self, error: Array) -> tuple[Array, Array]:
        """Return the noise's variance in each row, and −2 log likelihood."""
        # Mimicking an error that is within the allowance for interpolation earns nothing.
        power = np.maximum(error.real**2 + error.imag**2, self.floor / 2)
        excess = np.maximum(power - self.floor, 0)
        sizes = (excess + self.floor.min()) @ self._inverses
        which = np.argmin(2 * len(self.floor) * np.log(sizes) + self._volumes, axis=1)
        shape = self._shapes[which]
        own = np.add.reduceat(excess / shape, self.edges, axis=1) / self.counts
        # A fit soaks up the noise at low frequencies, so a dip there is not believed.
        above = np.minimum.accumulate(own[:, :0:-1], axis=1)[:, ::-1]
        own[:, :-1] = np.maximum(own[:, :-1], above)
        level = np.repeat(own, self.counts, axis=1) * shape + self.floor
        return level, 2 * np.sum(np.log(level) + power / level, axis=1) + self._penalties[which]

    def start(
        self, n: int, delay: Array, terms: Array, moving: Array, denominator: Array, level: Array
    ) -> Trials:
        """Fit at fixed delays, by Sanathanan and Koerner's iteration from a guess of D(s).

        Each trial has a row of `delay`, of the number of `terms` in each numerator, and of which
        delays are `moving` in later steps.
        """
        count, m = delay.shape
        kept = (np.arange(n) < terms[..., None]).reshape(count, -1)
        always = np.ones((count, n), dtype=bool)
        free = np.hstack([always, kept, np.tile(always, self.pieces), moving])
        inputs = self._delayed(delay, n)
        columns = self._columns(np.broadcast_to(self.y[:n], (count, n, len(self.floor))), inputs)
        best = None
        for _ in range(2):
            weight = 1 / (abs(denominator) * np.sqrt(level))
            gram, pull = _normal(columns * weight[..., None, :], self.y[n] * weight)
            theta = np.hstack([-_solve(gram, pull, free[:, :-m], 1e-13), delay])
            trials = self._at(theta, free, inputs)
            denominator, level = trials.denominator, trials.level
            if best is not None:
                better = np.flatnonzero(best.deviance < trials.deviance)
                trials.update(better, best.select(better))
            best = trials
        return trials

    def improve(self, trials: Trials, steps: int, within: float = np.inf) -> Trials:
        """Take damped Gauss-Newton steps. Give up on trials that stay `within` behind the best."""
        trials = trials.select(np.arange(len(trials.theta)))
        live, m = np.arange(len(trials.theta)), len(self.u)
        damping = np.full(len(live), 1e-7)
        for turn in range(steps):
            now = trials.select(live)
            gram, pull = self._linearized(now)
            step = _solve(gram, pull, now.free, damping[live, None])
            theta = now.theta - step
            theta[:, -m:] = np.clip(theta[:, -m:], self.least, self.most)
            new = self._at(theta, now.free, self._delayed(theta[:, -m:], now.order))
            gain = now.deviance - new.deviance
            better = gain > 0
            trials.update(live[better], new.select(better))
            damping[live] = np.where(better, damping[live] / 10, damping[live] * 30 + 1e-4)
            hopeful = np.where(better, gain, 2 * np.sum(step * pull, axis=1))
            behind = trials.deviance[live] - trials.deviance.min() - within
            live = live[hopeful > np.maximum(_SETTLED, behind / (steps - turn))]
            if not len(live):
                break
        return trials

    def spread(self, trial: Trials) -> tuple[Array, Array]:
        """Return one trial's standard deviation of each delay, and the χ² of each response."""
        m, n = len(self.u), trial.order
        gram = self._linearized(trial)[0]
        free = trial.free | (np.arange(gram.shape[1]) >= gram.shape[1] - m)
        units = np.eye(gram.shape[1])[-m:]
        variance = np.diag(_solve(gram, units, free, 1e-12)[:, -m:]) / 2
        numerators = trial.theta[0, n : n + m * n].reshape(m, n)
        responses = np.einsum("ik,ikr->ir", numerators, trial.inputs[0, :, :n]) / trial.denominator
        return np.sqrt(abs(variance)), 2 * np.sum(abs(responses) ** 2 / trial.level, axis=1)

    def response(self, trial: Trials, omega: Array) -> Array:
        """Return one trial's (len(omega), m) response, in the log's units."""
        m, n, theta = len(self.u), trial.order, trial.theta[0]
        s = (1j * omega[:, None] / self.middle) ** np.arange(n + 1)
        ratio = (
            s[:, :n] @ theta[n : n + m * n].reshape(m, n).T / (s @ np.append(theta[:n], 1))[:, None]
        )
        return -ratio * self._gain * np.exp(-1j * omega[:, None] * trial.delay[0])

    def _delayed(self, delay: Array, n: int) -> Array:
        result = np.empty((*delay.shape, n + 1, len(self.floor)), dtype=complex)
        for i, (u, tau) in enumerate(zip(self.u, delay.T, strict=True)):
            tau, which = np.unique(tau, return_inverse=True)
            turned = np.empty((len(u), len(tau), n + 1), dtype=complex)
            for rows, nodes in (self.single, slice(1)), (~self.single, slice(None)):
                turned[rows] = (
                    _turn(self.nodes[rows, None, nodes] * tau[:, None]) @ u[rows, nodes, : n + 1]
                )
            result[:, i] = (turned.transpose(1, 2, 0) - self.ends[i, : n + 1])[which]
        return result

    def _columns(self, outputs: Array, inputs: Array, *more: Array) -> Array:
        count, n, rows = outputs.shape
        transient = self.transient[:, :n].reshape(-1, rows)
        parts = [outputs, inputs[:, :, :n].reshape(count, -1, rows)]
        return np.concatenate(
            [*parts, np.broadcast_to(transient, (count, *transient.shape)), *more], axis=1
        )

    def _at(self, theta: Array, free: Array, inputs: Array) -> Trials:
        count, m, n = len(theta), len(self.u), inputs.shape[2] - 1
        d, b, c = theta[:, :n], theta[:, n : n + m * n], theta[:, n + m * n : -m]
        denominator = d @ self.s[:n] + self.s[n]
        error = d @ self.y[:n] + self.y[n] + c @ self.transient[:, :n].reshape(c.shape[1], -1)
        error += (b.reshape(count, m, 1, n) @ inputs[:, :, :n]).sum(axis=(1, 2))
        error /= denominator
        return Trials(theta, free, denominator, inputs, error, *self.levels(error))

    def _linearized(self, trials: Trials) -> tuple[Array, Array]:
        m, n = len(self.u), trials.order
        numerators = trials.theta[:, n : n + m * n].reshape(-1, m, 1, n)
        slopes = (numerators @ (trials.inputs[:, :, 1:] + self.ends[:, 1 : n + 1]))[:, :, 0]
        clean = self.y[:n] - trials.error[:, None] * self.s[:n]
        columns = self._columns(clean, trials.inputs, -self.middle * slopes)
        weight = 1 / np.sqrt(trials.level)
        columns *= (weight / trials.denominator)[:, None]
        return _normal(columns, trials.error * weight)


def _turn(angle: Array) -> Array:
    """Return exp(−j angle), in single precision, which is ample and several times faster."""
    angle, result = angle.astype(np.float32), np.empty(angle.shape, dtype=complex)
    result.real, result.imag = np.cos(angle), -np.sin(angle)
    return result


def _normal(columns: Array, right: Array) -> tuple[Array, Array]:
    """Return the real normal equations of (trials, parameters, rows) complex columns."""
    real = np.ascontiguousarray(columns).view(float)
    right = np.ascontiguousarray(right).view(float)
    return real @ real.swapaxes(1, 2), (real @ right[..., None])[..., 0]


def _solve(gram: Array, right: Array, free: Array, damping: float | Array) -> Array:
    """Solve for the free parameters, damped relative to the diagonal. The others get zero."""
    scale = free / np.sqrt(np.einsum("tii->ti", gram) + 1e-300)
    scaled = gram * scale[:, None] * scale[..., None]
    np.einsum("tii->ti", scaled)[:] = 1 + np.maximum(damping, 1e-13)
    return np.linalg.solve(scaled, (right * scale)[..., None])[..., 0] * scale
