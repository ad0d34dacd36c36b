"""Arcs that fit far worse than the others: outliers of another size."""

import numpy as np

from pod.estimation.problem import Problem
from pod.estimation.solution import Solution

# Times the median arc's scatter: while a fit is on its way, and at its end.
_WILD, _BAD = 30.0, 5.0


def without_wild_arcs(problem: Problem, point: Solution, at_the_end: bool) -> Solution:
    """The same point, if it has none."""
    scatters = [fit.normalized_rms for fit in point.fits if np.isfinite(fit.normalized_rms)]
    usual = max(sorted(scatters)[(len(scatters) - 1) // 2] if scatters else 1.0, 1.0)
    limit = usual * (_BAD if at_the_end and problem.options.weights == "given" else _WILD)
    wild = [
        fit.left_out(
            f"its residuals are {fit.normalized_rms / usual:.3g} times those of the median arc. "
            "Look for a manoeuvre or for bad data in it."
        )
        for fit in point.fits
        if fit.normalized_rms > limit and not problem.options.rough
    ]
    return point.with_fits(wild) if wild else point
