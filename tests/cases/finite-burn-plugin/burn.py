from dataclasses import dataclass

import numpy as np

import pod


@dataclass(frozen=True)
class Burn(pod.Force):
    start: float
    length: float
    level: float

    def acceleration(self, points):
        on = (points.seconds >= self.start) & (points.seconds < self.start + self.length)
        return np.outer(on, [0.0, 0.0, self.level])
