"""The pull of the atmosphere's thermal tide."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array
from pod.compiled import Kernel, add_to, combine, cross, dot, unit, vector
from pod.dynamics.force import Force
from pod.environment.constants import GRAVITATIONAL_CONSTANT
from pod.environment.frames import POLE
from pod.environment.points import POSITION, SUN
from pod.parameters import of_venus

PRESSURE = of_venus("thermal_pressure", "thermal tide's pressure", "Pa")
LOAD_LOVE_NUMBER = of_venus("load_love_number", "load Love number")


@dataclass(frozen=True, eq=False)
class ThermalTide(Force):
    """A wave of surface pressure that follows the Sun, with one crest at local time `crest_h`.

    `thermal_pressure` is its normalised (2, 2) term. The ground sinks under it by the load Love
    number. Data see only the product of the pressure and 1 + k′.
    """

    gm: float
    radius: float
    thermal_pressure: float
    crest_h: float
    load_love_number: float

    parameters = (PRESSURE, LOAD_LOVE_NUMBER)
    depends_on_velocity = False
    is_faint = True

    @property
    def coefficient(self) -> float:
        """What it adds to the normalised (2, 2) term of gravity: 3 (1 + k′) p / (5 g ρ̄ R)."""
        gravity = self.gm / self.radius**2
        density = self.gm / GRAVITATIONAL_CONSTANT / (4 / 3 * np.pi * self.radius**3)
        load = (1 + self.load_love_number) * self.thermal_pressure
        return 3 * load / (5 * gravity * density * self.radius)

    def program(self) -> Array:
        east = (12 - self.crest_h) * np.pi / 12  # Venus turns backwards, so morning is to the east
        strength = np.sqrt(15) / 2 * self.coefficient * self.gm * self.radius**2
        return _sectoral.program(POLE, strength, np.cos(east), np.sin(east))


@Kernel
def _sectoral(data: Array, points: Array, out: Array) -> None:
    """The gradient of (x² − y²)/r⁵, with x towards the crest."""
    pole = vector(data, 0)
    for i, point in enumerate(points):
        r, east = vector(point, POSITION), unit(cross(pole, vector(point, SUN)))
        crest = combine(data[4], cross(east, pole), data[5], east)
        trough = cross(pole, crest)
        x, y, squared = dot(r, crest), dot(r, trough), dot(r, r)
        push = combine(
            1.0, combine(2 * x, crest, -2 * y, trough), -5 * (x * x - y * y) / squared, r
        )
        add_to(out[i], data[3] / (squared**2 * np.sqrt(squared)), push)
