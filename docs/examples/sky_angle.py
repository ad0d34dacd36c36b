"""An observable of one's own: the spacecraft's declination on the sky, as VLBI measures it."""

from dataclasses import dataclass

import numpy as np

import pod


@dataclass(frozen=True)
class Declination(pod.Observable):
    quasar_error: float = 0.0  # rad: each arc is tied to a quasar of its own
    frame_error: float = 0.0  # rad: between the planets' frame and that of the quasars

    unit = "rad"
    parameters = (
        pod.Parameter("quasar_error", unit="nrad", scale=1e9, per="arc"),
        pod.Parameter("frame_error", label="frame tie", unit="nrad", scale=1e9, per="mission"),
    )

    def value(self, points, station):
        x, y, z = (points.position - station).T
        return np.arctan2(z, np.hypot(x, y)) + self.quasar_error + self.frame_error
