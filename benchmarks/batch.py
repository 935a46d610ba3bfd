"""The PID test batch, from its formulas, and an exact judge of a sampled loop on each plant.

K. J. Åström and T. Hägglund, "Revisiting the Ziegler–Nichols step response method for PID
control", Journal of Process Control 14 (2004). Nothing here uses ddcontrol.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter, ss2tf, tf2ss

NOISE = 0.05  # of the plant's gain at its phase crossover: the rms of the sensor's noise
REST = 7  # the input's operating point; the output's is this times that gain
POINTS = 8192  # on the upper half of the unit circle, which resolve twice as many steps
Z = np.exp(1j * np.pi * (np.arange(POINTS) + 0.5) / POINTS)
_TURNED = np.exp(0.5j * np.pi * np.arange(2 * POINTS) / POINTS)


def held(num: Sequence[float], den: Sequence[float], delay: float, dt: float) -> tuple:
    """Return the exact sampled plant, as two polynomials in 1/z and a count of whole steps."""
    A, B, C, _ = tf2ss(num, den)
    n, (whole, part) = len(A), divmod(delay, dt)
    joint = np.block([[A, B], [np.zeros((1, n + 1))]])
    full, first = expm(joint * dt)[:n], expm(joint * (dt - part))[:n, n:]
    (now,), a = ss2tf(full[:, :n], first, C, 0)
    (later,), _ = ss2tf(full[:, :n], full[:, n:] - first, C, 0)
    return np.append(now, 0) + np.append(0, later), a, int(whole)


def respond(sampled: tuple, u: np.ndarray) -> np.ndarray:
    """Return the response of `held`'s result, from rest."""
    b, a, whole = sampled
    return lfilter(b, a, np.pad(u, (whole, 0))[: len(u)])


@dataclass(frozen=True)
class Plant:
    name: str
    num: Sequence[float]
    den: Sequence[float]
    delay: float = 0

    @cached_property
    def crossover(self) -> tuple[float, float]:
        """The frequency at which the phase is −180°, and the gain there."""
        s = 1j * np.geomspace(1e-3, 1e4, 20000)
        G = np.polyval(self.num, s) / np.polyval(self.den, s)
        k = np.argmax(np.unwrap(np.angle(G)) - s.imag * self.delay < -np.pi)
        return float(s[k].imag), float(abs(G[k]))

    @property
    def step(self) -> float:
        return 0.1 / self.crossover[0]

    @cached_property
    def sampled(self) -> tuple:
        return held(self.num, self.den, self.delay, self.step)

    @cached_property
    def response(self) -> np.ndarray:
        b, a, whole = self.sampled
        return np.polyval(b[::-1], 1 / Z) / np.polyval(a[::-1], 1 / Z) / Z**whole

    def log(self, experiment: str, drift: bool, seed: int) -> tuple[np.ndarray, ...]:
        """Return time, input and output: a binary signal of 3,000 samples, or a pulse of 1,500."""
        rng, gain = np.random.default_rng([seed, *self.name.encode()]), self.crossover[1]
        if experiment == "binary":
            u = sum(np.repeat(rng.choice([-0.5, 0.5], 3000 // k), k) for k in (12, 120))
        else:
            u = np.repeat([0.0, 1.0, 0.0], [150, 750, 600])
        load = drift * 0.1 * np.cumsum(rng.standard_normal(len(u))) / np.sqrt(len(u))
        y = respond(self.sampled, u + load) + NOISE * gain * rng.standard_normal(len(u))
        return self.step * np.arange(len(u)), u + REST, y + REST * gain

    def judge(self, K: np.ndarray) -> tuple[float, float, float]:
        """Return the peak sensitivity, the load error and the input noise, given K on `Z`.

        All are infinite if the loop is unstable: its response then starts before its cause.
        """
        S = 1 / (1 + self.response * K)
        spectrum = self.response * S / (1 - 1 / Z)
        error = abs(np.fft.ifft(np.append(spectrum, spectrum[::-1].conj())) * _TURNED)
        if error[-POINTS // 4 :].sum() > 0.01 * error.sum():
            return np.inf, np.inf, np.inf
        noise = NOISE * self.crossover[1] * np.sqrt(np.mean(abs(K * S) ** 2))
        return float(abs(S).max()), float(error.sum() * self.step), float(noise)


def lags(*times: float) -> np.ndarray:
    return reduce(np.polymul, ([T, 1] for T in times if T), np.ones(1))


def batch() -> Iterator[Plant]:
    """Yield the 133 plants."""
    times = 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500
    delays, tenths = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1), np.arange(1, 12) / 10
    yield from (Plant(f"P1 {T}", [1], lags(T), 1) for T in (*times, 1000))
    yield from (Plant(f"P2 {T}", [1], lags(T, T), 1) for T in (0.01, *times))
    for T in 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10:
        yield Plant(f"P3 {T}", [1], lags(1, T, T))
    yield from (Plant(f"P4 {n}", [1], lags(*[1] * n)) for n in range(3, 9))
    yield from (Plant(f"P5 {a}", [1], lags(1, a, a**2, a**3)) for a in tenths[:9])
    yield from (Plant(f"P6 {L}", [1], np.append(lags(1 - L), 0), L) for L in delays)
    for T in 1, 2, 5, 10:
        yield from (Plant(f"P7 {T} {L}", [T], lags(T, 1 - L), L) for L in delays)
    yield from (Plant(f"P8 {a}", [-a, 1], lags(1, 1, 1)) for a in tenths)
    yield from (Plant(f"P9 {T}", [1], np.polymul([1, 1], [T**2, 1.4 * T, 1])) for T in tenths[:10])
