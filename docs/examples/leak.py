"""A force of one's own: a steady gas leak along the velocity."""

from dataclasses import dataclass

import numpy as np

import pod


@dataclass(frozen=True)
class Leak(pod.Force):
    leak: float  # m/s²

    parameters = (pod.Parameter("leak", label="gas leak", unit="nm/s²", scale=1e9, per="mission"),)

    def acceleration(self, points):
        return self.leak * points.velocity / np.linalg.norm(points.velocity, axis=1, keepdims=True)
