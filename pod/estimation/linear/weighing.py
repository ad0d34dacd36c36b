"""An arc's rows made independent and of unit variance, whatever its noise."""

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.smoother import Smoother, Updates
from pod.estimation.priors import cost_of
from pod.estimation.problem import Arc
from pod.estimation.solution import ArcFit
from pod.estimation.weights.whitening import NoiseModel, Whitener
from pod.parameters import Values


class Weighing:
    """Rows are multiplied by `weights`, and those of no weight are dropped. Then one Kalman filter
    takes out what is correlated in time: coloured noise, and any process noise.
    """

    def __init__(
        self, arc: Arc, fit: ArcFit, noise: NoiseModel, linear: Linearisation | None = None
    ) -> None:
        """With no `linear`, the process noise is held at its values."""
        self.priors, self.weights, self.whiteners = arc.priors, fit.used / fit.sigma, []
        for series in arc.series() if noise != NoiseModel() else ():
            self.weights[series.rows] /= (own := noise.of(series.kind)).level
            if own.coloured and fit.used[series.rows].any():
                self.whiteners.append(Whitener(series.among(fit.used), own.coloured))
        self.smoother = None
        if linear and (prior := arc.priors.get(PROCESS_NOISE.name)):
            self.smoother = Smoother(linear.by_noise, self.weights, self.whiteners, prior.sigma)

    def weighted(self, columns: Array) -> Array:
        return (columns * self.weights[:, None])[self.weights > 0]

    def whiten(self, rows: Array) -> Updates:
        """Weighted rows, in place."""
        for each in self.whiteners:
            each.apply(rows)
        return self.smoother.filter(rows) if self.smoother else []

    def cost(self, residuals: Array, values: Values) -> float:
        """χ² of the residuals and of the local priors, with nothing fitted."""
        rows = self.weighted(residuals[:, None])
        for each in self.whiteners:
            each.apply(rows)
        return float(np.sum(rows**2)) + cost_of(self.priors, values)
