"""How a spacecraft responds to the air that it flies through."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array
from pod.compiled import Kernel, norm, vector


@dataclass(frozen=True)
class Response:
    """`area_to_mass` is the nominal C_D A/m."""

    area_to_mass: float

    def program(self) -> Array:
        """Its output holds each point's airspeed, and is left holding the drag of a unit of air."""
        raise NotImplementedError

    def density_of_a_unit(self, airspeed: Array) -> Array:
        """The density that one unit of the atmosphere's value stands for."""
        return np.ones(len(airspeed))


@dataclass(frozen=True)
class Sphere(Response):
    """a = −½ ρ (C_D A/m) |u| u."""

    def program(self) -> Array:
        return _sphere.program(self.area_to_mass)


@dataclass(frozen=True)
class GivenAcceleration(Response):
    """For a source that is the size of the acceleration itself, and not a density."""

    def program(self) -> Array:
        return _against_the_air.program()

    def density_of_a_unit(self, airspeed: Array) -> Array:
        return 2 / (self.area_to_mass * np.sum(airspeed**2, axis=1))


@Kernel
def _sphere(data: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        scale = -0.5 * data[0] * norm(vector(out[i], 0))
        for k in range(3):
            out[i, k] *= scale


@Kernel
def _against_the_air(data: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        speed = norm(vector(out[i], 0))
        for k in range(3):
            out[i, k] /= -speed
