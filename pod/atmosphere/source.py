"""What a density source is, and the simplest one."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.compiled import Kernel, chain, inlined, inner, run
from pod.environment.frames import TO_EQUATOR
from pod.errors import PodError
from pod.numerics.simd import Lanes, get_column

# Columns of `Places.rows`, which is what a density kernel reads.
TDB, ALTITUDE, LATITUDE, LONGITUDE, LOCAL_TIME = range(5)
PLACE_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Places:
    """Where and when densities are wanted. Each property is an array with one value a place."""

    rows: Array

    @classmethod
    def at(
        cls,
        altitude: ArrayLike,
        latitude: ArrayLike = 0.0,
        local_time_h: ArrayLike = 12.0,
        tdb: ArrayLike = 0.0,
        longitude: ArrayLike = 0.0,
    ) -> "Places":
        columns = np.broadcast_arrays(tdb, altitude, latitude, longitude, local_time_h)
        return cls(np.stack([column.ravel() for column in columns], axis=1).astype(float))

    def raised(self, metres: float) -> "Places":
        return Places(self.rows + metres * np.eye(PLACE_COLUMNS)[ALTITUDE])

    @property
    def tdb(self) -> Array:
        """Seconds from J2000."""
        return self.rows[:, TDB]

    @property
    def altitude(self) -> Array:
        """Metres above the 6051.8 km sphere."""
        return self.rows[:, ALTITUDE]

    @property
    def latitude(self) -> Array:
        return self.rows[:, LATITUDE]

    @property
    def longitude(self) -> Array:
        """East, from 0 to 2π."""
        return self.rows[:, LONGITUDE]

    @property
    def local_time_h(self) -> Array:
        """Local solar time from 0 to 24; noon is 12."""
        return self.rows[:, LOCAL_TIME]


@runtime_checkable
class DensitySource(Protocol):
    def density(self, places: Places) -> Array:
        """Mass density in kg/m³ at each place."""


class Compiled:
    """A density source, or a factor on one, that can run inside the integrator.

    Its kernel multiplies the output by its value. Where it has none it gives NaN, and `refusal`
    says why.
    """

    def program(self) -> Array:
        raise NotImplementedError

    def refusal(self, place: Places) -> str:
        return f"the density is not finite at {place.altitude[0] / 1e3:.1f} km."

    def breaks(self) -> Array:
        """TDB seconds at which the value jumps."""
        return np.empty(0)

    def density(self, places: Places) -> Array:
        out = np.ones((len(places.rows), 1))
        run(self.program(), places.rows, out)
        undefined = np.flatnonzero(~np.isfinite(out))
        if len(undefined):
            raise PodError(self.refusal(Places(places.rows[undefined[:1]])))
        return out[:, 0]


@inner
def in_equator_axes(points: Array, column: int) -> tuple[Lanes, Lanes, Lanes]:
    """The vector that starts at that column, for the first eight points."""
    x, y, z = (
        get_column(points, column),
        get_column(points, column + 1),
        get_column(points, column + 2),
    )
    return (
        TO_EQUATOR[0, 0] * x + TO_EQUATOR[0, 1] * y + TO_EQUATOR[0, 2] * z,
        TO_EQUATOR[1, 0] * x + TO_EQUATOR[1, 1] * y + TO_EQUATOR[1, 2] * z,
        TO_EQUATOR[2, 0] * x + TO_EQUATOR[2, 1] * y + TO_EQUATOR[2, 2] * z,
    )


@inlined
def fade(x: float) -> float:
    """1 up to x = 0 and 0 from x = 1, with two continuous derivatives."""
    x = min(max(1 - x, 0.0), 1.0)
    return x**3 * (10 + x * (6 * x - 15))


@dataclass(frozen=True)
class Exponential(Compiled):
    """ρ = ρ₀ exp(−(h − h₀)/H), at every altitude."""

    reference_density: float
    reference_altitude: float
    scale_height: float

    def program(self) -> Array:
        return _exponential.program(
            self.reference_density, self.reference_altitude, self.scale_height
        )


@Kernel
def _exponential(data: Array, places: Array, out: Array) -> None:
    for i in range(len(places)):
        out[i, 0] *= data[0] * np.exp((data[1] - places[i, ALTITUDE]) / data[2])


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Any source, times its modifiers."""

    source: DensitySource
    modifiers: tuple[Compiled, ...] = ()

    def density(self, places: Places) -> Array:
        density = self.source.density(places)
        for modifier in self.modifiers:
            density = density * modifier.density(places)
        return density

    def program(self) -> Array | None:
        """None if the source is plain Python."""
        if not isinstance(self.source, Compiled):
            return None
        return chain([part.program() for part in (self.source, *self.modifiers)])

    def breaks(self) -> Array:
        parts = [part for part in (self.source, *self.modifiers) if isinstance(part, Compiled)]
        return np.concatenate([np.empty(0), *(part.breaks() for part in parts)])
