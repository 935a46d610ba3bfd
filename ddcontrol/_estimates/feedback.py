"""What feedback during the experiment does to an estimate, and the corrections for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ExcitationError
from .colour import Colour
from .likelihood import apply
from .misfit import windows
from .spectrum import Spectrum

_PEAK = 30  # the most that a working loop amplifies noise, in power
_CLEAR = 25, 100  # in χ²/2, for one input and for several, where a strong one can mask a weak one
_LOG_LIMIT = np.log(100)  # the controller is only known to about a percent


def require_excited_loop(spectrum: Spectrum) -> None:
    """Refuse unless the inputs clearly follow as many independent excitations as there are inputs.

    In any other direction only noise moves them, and a fit would find the controller's inverse.
    """
    m, width = spectrum.ninputs, spectrum.excitation.shape[1]
    shown = np.zeros((spectrum.pieces, width))
    signals = spectrum.signals[:, spectrum.noutputs :]
    for window, basis in windows(spectrum):
        rows = window[spectrum.excited[window]]
        # The last column stands for the transient of the first and last state.
        r = np.hstack([spectrum.excitation[rows], signals[rows, -1:] / np.sqrt(len(signals))])
        omega = spectrum.omega[rows, None]
        terms = np.hstack([r, r * (omega / omega.mean() - 1)])
        u = signals[rows, :-1] / (np.linalg.norm(signals[rows, :-1], axis=0) + 1e-300)
        inverse = np.linalg.pinv(terms, 1e-9)
        rest, spare = u - terms @ (inverse @ u), len(rows) - basis.shape[1] - 2 - m
        if spare > 0:
            noise = (rest.conj().T @ rest + 1e-12 * np.eye(m)) / spare
            own = inverse[:width] @ u / (np.linalg.norm(inverse[:width], axis=1)[:, None] + 1e-300)
            evidence = np.sum(own.conj() * np.linalg.solve(noise.T, own.T).T, axis=1).real
            shown[spectrum.piece[rows[0]]] += np.maximum(evidence - 2 * m, 0)
    if (clear := int(np.sum(shown > _CLEAR[m > 1]))) < m:
        raise ExcitationError(
            f"the {m} input(s) follow only {clear} signal(s) of the excitation. For the rest the "
            "loop is driven by its noise, and the log shows the controller rather than the plant. "
            "Pass every outside signal as excitation, at least one for each input, and make the "
            "weakest about ten times stronger if you can."
        )


def local_controller(spectrum: Spectrum) -> Array | None:
    """Return C in u = (the excitation's part) − Cy at each single frequency; None in open loop."""
    single, p = spectrum.select(spectrum.single), spectrum.noutputs
    signals = single.signals[:, :-1]
    # Delayed inputs follow the outputs of that much earlier.
    turn = np.exp(-1j * single.omega[:, None] * single.lag)
    least = np.exp(-1j * single.omega * single.lag.min(axis=1))[:, None]
    signals[:, :p] *= least
    signals[:, p:] *= least / turn
    C = np.zeros((len(signals), spectrum.ninputs, p), dtype=complex)
    for rows, basis in windows(replace(single, excited=np.ones(len(signals), dtype=bool))):
        y, u = np.hsplit(signals[rows], [p])
        slope = (single.omega[rows] / single.omega[rows].mean() - 1)[:, None]
        size = np.linalg.norm(y, axis=0) + 1e-300
        rest = np.hstack([y / size, y / size * slope, u])
        rest -= basis @ (basis.conj().T @ rest)
        fed = np.linalg.norm(rest[:, 2 * p :], axis=0) > 1e-9 * np.linalg.norm(u, axis=0)
        if fed.any() and len(rows) > basis.shape[1] + 3 * p + 2:
            # The controller has a transient of its own, which is smooth in frequency.
            smooth = slope ** np.arange(2)
            terms = np.hstack([rest[:, : 2 * p], smooth - basis @ (basis.conj().T @ smooth)])
            gain = np.linalg.lstsq(terms, rest[:, 2 * p :], rcond=1e-9)[0].T
            C[rows] = -(gain[:, :p] + slope[..., None] * gain[:, p : 2 * p]) / size
    return C * turn[..., None] if C.any() else None


def loop_term(loop: Array, single: Array) -> float:
    """Return the term of −2 log likelihood that comes from the loop: −4 Σ log |det(I + GC)|.

    Without it the best fit to a noisy closed-loop log is G = −C⁻¹, which cancels the noise. The
    `loop` GC is at the `single` rows, and each stands for the bands that follow it too. By
    Bode's integral the term is not negative for a stable loop.
    """
    logs = np.linalg.slogdet(np.eye(loop.shape[1]) + loop)[1]
    return max(float(-4 * np.clip(logs, -_LOG_LIMIT, _LOG_LIMIT)[np.cumsum(single) - 1].sum()), 0)


def loop_gain(response: Array, controller: Array) -> float:
    """Return the highest gain of the experiment's loop, given both at the single frequencies."""
    return float(abs(np.linalg.eigvals(controller @ response)).max())


def fed_back(spectrum: Spectrum, inputs: Array, response: Array, colour: Colour) -> Array:
    """Return the part of the inputs that may be noise fed back, which would bias the fit.

    It is what the excitation does not explain, but no more than a loop could make of the noise.
    The rest is a response that changes too fast across the window.
    """
    fed = np.zeros_like(inputs)
    for rows, basis in windows(spectrum):
        rest = inputs[rows] - basis @ (basis.conj().T @ inputs[rows])
        # Each row is predicted from the others, so that none of its own noise stays in.
        rest /= np.maximum(1 - np.sum(abs(basis) ** 2, axis=1, keepdims=True), 0.1)
        effect = abs(apply(response[rows], rest) / np.linalg.norm(colour.root[rows], axis=2)) ** 2
        fed[rows] = rest * np.minimum(1, _PEAK / (effect.mean(axis=1, keepdims=True) + 1e-300))
    return fed
