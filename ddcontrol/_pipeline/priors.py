"""What a set takes as known of the plant: that it was at rest, or that it is not unstable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import InfeasibleError
from .._logs.rest import Rested
from .._logs.shift import Shifted
from .._sets.band import Band
from .._sets.plant_set import PlantSet
from .findings import Findings

_CONTRADICTED = 25  # a lead in χ², of five standard deviations


def with_priors(plants: PlantSet, findings: Findings, stable: bool) -> PlantSet:
    """Return the set with these among its assumptions. Refuse `stable` if the logs rule it out."""
    logs = [data.original if isinstance(data, Shifted) else data for data in findings.channels]
    rested = any(isinstance(data, Rested) for data in logs)
    priors = ["the plant was at rest before its step test"] * rested
    if any(
        np.array_equal(x.excitation, x.inputs)
        for x in findings.experiment.mended.logs
        if x.excitation is not None
    ):
        priors.append(
            "the inputs are their own excitation: noise that was fed back, as by a relay's "
            "switching, moved them too little to bias the fit"
        )
    rival = findings.evidence and findings.evidence.selection.unstable
    if stable:
        pole = _most_unstable(rival.fit.poles if rival else Band(plants).poles)
        ruled_out = -rival.behind > _CONTRADICTED if rival else not Band(plants).crosses
        if pole.real > 0 and ruled_out:
            raise InfeasibleError(
                f"stable=True, but a model with an unstable pole, at {pole:.3g}, explains the log "
                "far better. Leave stable out. Or, if feedback moved the inputs, that pole may be "
                "the controller's doing: pass its set point as DataSet(..., excitation=...)."
            )
        priors.append("the plant has no unstable pole, as given")
    elif plants.allowance is not None:
        priors.append("the plant has no unstable mode that the noise hides")
    if plants.allowance is not None:
        priors.append("within the supported band it has no resonance too narrow to show in the log")
    guarantee = replace(plants.guarantee, priors=tuple(priors))
    return replace(plants, guarantee=guarantee)


def _most_unstable(poles: Array) -> complex | float:
    pole = complex(poles[poles.real.argmax()])
    return pole if pole.imag else pole.real
