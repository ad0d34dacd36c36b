"""Where a straight Gauss–Newton step of the shared parameters would go wrong."""

import numpy as np

from pod.arrays import Array
from pod.dynamics.drag import Drag
from pod.dynamics.force import Values
from pod.estimation.linearisation import Linearisation
from pod.estimation.parameters import Priors, by_name, flat

BANDS = "band_factors"
_TRUSTED = 0.5  # the size of a band factor's step in a rough fit, unless the data insist


def damping(priors: Priors) -> Array:
    """How far each value is trusted to move in one step of a rough fit.

    While the gravity field is wrong, the data hardly tell the thin upper bands apart. Undamped,
    their factors run to ±100, and the fit is lost.
    """
    limits = {
        name: np.full(len(prior.value), _TRUSTED if name == BANDS else np.inf)
        for name, prior in priors.items()
    }
    return flat(limits, priors)


def band_slopes(line: Linearisation) -> Array | None:
    """The relative change of the arc's whole drag with each band factor, if those multiply it."""
    drag, steps = line.dynamics.find(Drag), line.trajectory.steps
    if drag is None or drag.bands_add:
        return None
    slopes = steps.lengths @ drag.density_partials(line.trajectory.points(steps.edges[1:]), BANDS)
    whole = slopes @ drag.band_factors
    return slopes / whole if whole else None


def bent(correction: Array, values: Values, priors: Priors, slopes: list[Array]) -> Array:
    """The correction, taken along the curves on which the data change linearly.

    `slopes` are the arcs' `band_slopes`.
    """
    steps = by_name(correction, priors)
    if slopes:
        # The data fix the drag, so the drag scales vary as the reciprocal of the band factors'
        # common level. A straight step in that level overshoots.
        steps[BANDS] = steps[BANDS] / (1 - min(float(np.mean(slopes, 0) @ steps[BANDS]), 0.7))
    if all(name in steps and steps[name].any() for name in ("k2", "phase_lag")):
        # The tide is linear in k2 cos 2ε and k2 sin 2ε.
        along, across = values["k2"] + steps["k2"], 2 * values["k2"] * steps["phase_lag"]
        steps["k2"] = np.copysign(np.hypot(along, across), along) - values["k2"]
        steps["phase_lag"] = np.arctan(across / along) / 2
    return flat(steps, priors)


def following_bands(steps: Values, values: Values, linear: float, made: float) -> dict[str, Array]:
    """An arc's drag steps, such that its scale times the band factor changes linearly.

    The band factors change its drag by the fraction `made`, where a straight step gave `linear`.
    """
    return {
        name: (steps[name] + (linear - made) * values[name]) / np.maximum(1 + made, 0.05)
        for name in steps.keys() & {"drag_scale", "drag_rate"}
    }
