"""The shape of one pass through the air, which differs from orbit to orbit as its level does.

In aerobraking, Doppler measures a pass's drag to a millionth, and its timing to a fraction of a
second. A scale alone cannot fit that, and would claim the density at periapsis far too tightly.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pod.arrays import Array
from pod.atmosphere.corrections import EXPONENT, Correction, by_day_and_night
from pod.compiled import Kernel, count_to, dot, norm, vector
from pod.environment.constants import GM_VENUS
from pod.environment.points import POSITION, SECONDS, VELOCITY
from pod.parameters import ArcShape, Parameter

SHAPE = Parameter("drag_shape", "shape of a pass through the air", widest=0.3)

_SCALE_HEIGHT = 5e3
_ROUNDEST = 0.01  # of e/(1 + e)
_WIDEST = 3.0  # where s levels off


@dataclass(frozen=True, eq=False)
class Shape(Correction):
    """In each interval between `edges`, a s + b s² is added to ln ρ.

    s² is the height above periapsis in units of 5 km, and s is negative on the way down.
    """

    edges: Array = field(default_factory=lambda: np.empty(0))
    drag_shape: Array = field(default_factory=lambda: np.empty(0))

    parameters = (SHAPE,)
    terms = 2

    @property
    def column(self) -> int:
        return EXPONENT

    def basis(self) -> Array:
        return _from_periapsis.program(self.edges)

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        return replace(self, edges=arc.edges, drag_shape=np.zeros(2 * (len(arc.edges) - 1)))

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        """The data hardly see b, so its prior must not shrink with that of a."""
        is_b = np.arange(len(self.drag_shape)) % 2.0
        of_a = by_day_and_night(len(is_b), night_share)
        return {part: powers * (1 - is_b) for part, powers in of_a.items()} | {"with height": is_b}


@Kernel
def _from_periapsis(edges: Array, points: Array, out: Array) -> None:
    """Near periapsis the height is r γ²/2k, for a flight-path angle γ and k = e/(1 + e)."""
    for i in range(len(points)):
        r, v = vector(points[i], POSITION), vector(points[i], VELOCITY)
        k = max(1 - GM_VENUS / (norm(r) * dot(v, v)), _ROUNDEST)
        s = dot(r, v) / norm(v) / np.sqrt(2 * k * norm(r) * _SCALE_HEIGHT)
        s /= np.sqrt(1 + (s / _WIDEST) ** 2)
        orbit = count_to(edges[1:-1], points[i, SECONDS])
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = 2 * orbit, 2 * orbit + 1, s, s * s
