"""The accelerations of many fields at the same points, to about six digits.

The solid harmonics of `harmonics` are worked out once for each point. One matrix product, in single
precision, then sums the series of all the fields.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pod.arrays import Array
from pod.compiled import dot, fused, vector
from pod.gravity import harmonics
from pod.gravity.field import GravityField

_POINTS = 96  # in one product
_FAINT = 1e-15  # a smaller harmonic counts as zero, since subnormal numbers are slow


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`series` has a row for each solid harmonic, and a column for each axis and field.

    The harmonics are of the `degrees`, each with its real parts first. The columns are in `unit`s.
    """

    radius: float
    degrees: range
    series: Array
    unit: float

    @classmethod
    def of(cls, fields: Iterable[GravityField], lowest: int) -> "Ensemble":
        """The fields have one degree and radius. Their terms below degree `lowest` are ignored."""
        columns = []
        for field in fields:
            degrees, series = (
                range(lowest + 1, field.degree + 2),
                harmonics.acceleration_series(field),
            )
            conjugates = (series[:, n, : n + 1].conj() for n in degrees)
            columns.append(np.hstack([part for k in conjugates for part in (k.real, k.imag)]).T)
        whole = np.stack(columns, axis=-1)
        unit = np.abs(whole).max() or 1.0
        return cls(field.radius, degrees, (whole / unit).astype(np.float32), unit)

    def accelerations(self, positions: Array, depth: float) -> Array:
        """Body-fixed, by point, axis and field.

        As in the kernel, degrees for which (R/r)ⁿ < exp(−`depth`) may be skipped.
        """
        heights = np.log(np.linalg.norm(positions, axis=1) / self.radius)
        out, series = np.zeros((len(heights), self.series[0].size)), self.series
        recursion, order = harmonics.legendre_recursion(self.degrees[-1]), np.argsort(heights)
        first, room = self.degrees[0], np.empty(_POINTS * len(series), np.float32)
        for at in range(0, len(order), _POINTS):
            some = order[at : at + _POINTS]
            last = int(min(self.degrees[-1], depth / max(heights[some[0]], 1e-9)))
            if last < first:
                break
            size = (last + 1) * (last + 2) - first * (first + 1)
            solid = room[: len(some) * size].reshape(len(some), size)
            _solid_harmonics(positions[some] / self.radius, recursion, first, last, solid)
            out[some] = solid @ series[:size].reshape(size, -1)
        return self.unit * out.reshape(len(out), *series.shape[1:])


@fused
def _solid_harmonics(positions: Array, recursion: Array, first: int, last: int, out: Array) -> None:
    """Of the degrees from `first` to `last`. The positions are in reference radii."""
    legendre, (cos, sin) = np.empty((3, last + 1)), np.empty((2, last + 1))
    for i in range(len(positions)):
        r = vector(positions[i], 0)
        rho2, across = 1.0 / dot(r, r), np.sqrt(r[0] ** 2 + r[1] ** 2)
        x, y = (r[0] / across, r[1] / across) if across else (1.0, 0.0)
        legendre.fill(0.0)
        legendre[0, 0], cos[0], sin[0], at = np.sqrt(rho2), 1.0, 0.0, 0
        for n in range(1, last + 1):
            new, now, old = legendre[n % 3], legendre[(n - 1) % 3], legendre[(n - 2) % 3]
            a, b, z = recursion[0, n], recursion[1, n], r[2] * rho2
            for m in range(n):
                new[m] = a[m] * z * now[m] - b[m] * rho2 * old[m]
            new[n] = a[n] * across * rho2 * now[n - 1]
            cos[n], sin[n] = cos[n - 1] * x - sin[n - 1] * y, sin[n - 1] * x + cos[n - 1] * y
            if n >= first:
                real, imaginary = out[i, at : at + n + 1], out[i, at + n + 1 : at + 2 * n + 2]
                for m in range(n + 1):
                    value = new[m] if abs(new[m]) > _FAINT else 0.0
                    real[m], imaginary[m] = value * cos[m], value * sin[m]
                at += 2 * n + 2
