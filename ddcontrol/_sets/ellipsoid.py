"""Where every description of the noise ends: a centre, a weight and a radius."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array, symmetric
from .._base.errors import NoiseBoundError
from .._estimates.evidence import Estimate
from .._estimates.misfit import NONLINEAR
from .._estimates.regression import Regression, initial_condition
from .._estimates.trust import TRUSTED
from .._logs.checks import looks_closed_loop, sampling_warnings
from .._logs.experiment import Experiment
from .._models.filter import Filter
from .._models.ladder import Structure
from .allowance import allow_for, pole_reach
from .band import Band
from .contradictions import require_credible
from .noise import Bound, energy
from .plant_set import Guarantee, PlantSet

_TOO_FAST = 1.2  # a pole times the step, above which the estimate of interpolation error is unsafe
_TOO_CURVED = 0.5  # half the curvature at which plants far from the centre may fit as well


def bounded_set(
    experiment: Experiment, filter: Filter, regression: Regression, noise: Bound
) -> PlantSet:
    """Return every plant that explains the logs within a bound on the noise."""
    structure, center, weight = regression.structure, regression.center, regression.weight
    facts = experiment.facts(regression.input_size, regression.output_size)
    Delta, assumption = energy(noise, regression, facts.duration)
    radius, words = _radius(regression, Delta)
    coarse = bool((regression.interpolation**2 > np.diag(Delta)).all())
    guarantee = Guarantee("proof", 1, assumption, words, coarse=coarse)
    band = 2 * np.pi / facts.duration, 1 / facts.step
    notes = (
        *sampling_warnings(experiment.logs, filter.ladder.poles),
        *_speed_warnings(structure, center[:, filter.order :], facts.step, regression.curvature),
    )
    plants = PlantSet(
        filter, structure, center, weight, radius, Delta, guarantee, facts, band, notes
    )
    require_credible(noise, plants, sum(len(data.time) for data in experiment.logs))
    return plants


def confidence_set(
    experiment: Experiment,
    filter: Filter,
    regression: Regression,
    estimate: Estimate,
    confidence: float,
) -> PlantSet:
    """Return the plants around an estimate that hold the true one with this confidence."""
    structure, logs, misfit = regression.structure, experiment.logs, estimate.misfit
    facts = experiment.facts(regression.input_size, regression.output_size)
    estimate = replace(estimate.express(structure), departures=estimate.departures.at(confidence))
    R, B = estimate.bound(confidence)
    growth, excess = structure.poles(estimate.H).real.max(), 1.0
    # With several outputs no one B suits every frequency, so the ellipsoid that covers the error
    # also holds plants with quite other poles. It shrinks, and the allowance covers the rest. An
    # unstable plant keeps it whole: noise that was fed back can bias its slow poles.
    if len(B) > 1 and growth * facts.duration < 1:
        measured = np.append(estimate.measured, estimate.damped.imag)
        excess = max(pole_reach(estimate, R, B, measured).max() / TRUSTED, 1)
    B = B / excess
    closed = any(data.excitation is None and looks_closed_loop(data, growth) for data in logs)
    doubts = {
        "the log looks closed-loop, or its inputs noisy": closed,
        "the log shows misfit, which the set covers as far as it shows": estimate.departures.misfit,
    }
    doubt = ", and ".join(words for words, holds in doubts.items() if holds)
    guarantee = Guarantee(
        "unquantified" if doubt else "statistical",
        confidence,
        "the noise is stationary but for a drift, and independent of the excitation; its spectrum "
        "is estimated",
        "interpolation error is within three times its estimate from the log",
        widened=estimate.departures.misfit,
        doubt=doubt,
    )
    notes = list(sampling_warnings(logs, filter.ladder.poles))
    if closed:
        notes.append(
            "The log looks closed-loop, or else its inputs were measured with noise: past outputs "
            "seem to move them. Either can bias the model, so no confidence is claimed. Pass the "
            "reference, or the command that the inputs follow, as DataSet(..., excitation=...)."
            + " The model's unstable pole may be such a bias."
            * bool(growth * facts.duration > 1)
        )
    if misfit.share > NONLINEAR:
        notes.append(
            f"Misfit: from {misfit.where[0]:.3g} to {misfit.where[1]:.3g} rad/s no linear model "
            f"explains {misfit.share:.0%} of the response. Friction or saturation do this. The set "
            "covers it for signals as large as the log's: if the plant will run with others, log "
            "it with those."
        )
    center = np.hstack([initial_condition(regression.factor, estimate.H), estimate.H])
    # H₀ may be anything whose transient is up to a million times the targets themselves.
    targets = np.linalg.norm(regression.factor[:, -len(center) :], axis=0)
    loose = 1e-6 / max(float(np.linalg.norm(np.linalg.inv(B) * targets, 2)), 1)
    weight = block_diag(loose * np.eye(filter.order) * abs(regression.factor[0, 0]), R)
    S, band = B @ B.T, misfit.band
    allowance = allow_for(estimate, R, B)
    plants = PlantSet(
        filter,
        structure,
        center,
        weight,
        S,
        S,
        guarantee,
        facts,
        band,
        tuple(notes),
        allowance,
        estimate.reach * excess,
        estimate.rivals,
    )
    return plants if doubt or estimate.white else _unless_swamped(plants, estimate)


def _unless_swamped(plants: PlantSet, estimate: Estimate) -> PlantSet:
    """Claim no confidence where coloured noise is as strong as the slowest response that shows.

    The noise's spectrum there rests on a few rows, in which a mode of the plant can pass for it.
    """
    source, delay = estimate.departures.grid.channels
    band = Band(replace(plants, source=source, delay=delay))
    center, radius = (np.linalg.norm(x[0], axis=1) for x in band.discs(np.array(plants.band[:1])))
    if not (radius > center)[np.array(plants.structure.orders) > 0].all():
        return plants
    doubt = "the noise is coloured, and the log too short to tell it from the plant's slow modes"
    guarantee = replace(plants.guarantee, kind="unquantified", swamped=True, doubt=doubt)
    return replace(plants, guarantee=guarantee)


def _speed_warnings(structure: Structure, H: Array, step: float, curvature: float) -> list[str]:
    """Return a warning if the estimate of interpolation error, made at the centre, is unsafe."""
    fastest = abs(structure.poles(H)).max()
    if fastest * step > _TOO_FAST:
        cause = f"the model has a pole of magnitude {fastest:.3g}, too fast for the step {step:.3g}"
    elif curvature >= _TOO_CURVED:
        cause = "some directions of the set are finer than the error of interpolation"
    else:
        return []
    return [
        f"The sampling is too coarse for the plant: {cause}. The set may miss the plant's fast "
        "modes. Sample faster, or lower the order."
    ]


def _radius(regression: Regression, Delta: Array) -> tuple[Array, str]:
    """Return S, with the allowance for interpolation in words, or refuse an empty set."""
    # For any t > 0, (d + e)(d + e)ᵀ ⪯ (1 + t) ddᵀ + (1 + 1/t) eeᵀ.
    error = len(Delta) * regression.interpolation**2 + 1e-300
    relative = np.sqrt(np.minimum(error, np.diag(Delta)) / (np.diag(Delta) + 1e-300))
    t = max(float(relative.max()), 1e-9) if Delta.any() else 1e9
    allowed = (1 + t) * Delta + (1 + 1 / t) * np.diag(error)
    residual = regression.residual()
    scale = np.sqrt(np.diag(allowed))
    if np.linalg.eigvalsh((allowed - residual) / scale / scale[:, None])[0] < 0:
        raise NoiseBoundError(
            f"no plant of order {regression.structure.orders} explains the log within the bound on "
            f"the noise: the smallest Δ that the log allows is "
            f"{np.linalg.eigvalsh(residual)[-1] * (1 + 1e-5):.6g} (times I), and the bound gives "
            f"{np.linalg.eigvalsh(Delta)[0]:.6g}. Raise the bound; or look for misfit: too low an "
            "order, an operating point (offset=True), or the wrong hold."
        )
    words = (
        "interpolation error is within twice its estimate from the log, which adds "
        f"{np.trace(allowed - Delta):.2g} to Δ"
    )
    return symmetric(allowed - residual), words
