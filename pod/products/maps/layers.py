"""Thin layers of half the planet's mean density: their thickness, and their gravity."""

from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.gravity import harmonics
from pod.gravity.field import GravityField
from pod.products.maps.inversion import Layout, Soundings


def _per_metre(planet: GravityField, degree: int) -> Array:
    """The gravity coefficient that one metre of a harmonic's thickness gives.

    Degrees 0 and 1 give none.
    """
    n = np.arange(degree + 1)[:, None]
    return 1.5 / ((2 * n + 1) * planet.radius) * (n >= 2)


def field_of_layer(planet: GravityField, thickness: Array) -> GravityField:
    """`thickness` is 4π-normalised coefficients, in metres."""
    return replace(
        planet, coefficients=thickness * _per_metre(planet, thickness.shape[1] - 1), sigmas=None
    )


def thickness_of(field: GravityField, layout: Layout) -> Array:
    """The layer that has a field's anomalies, averaged over each cell of the global grid."""
    from pyshtools.expand import MakeGrid2D  # slow to import

    per_metre = _per_metre(field, field.degree)
    coefficients = field.coefficients / np.where(per_metre, per_metre, np.inf)
    step = np.degrees(layout.cell) / 4
    edges = {
        "north": 90 - step / 2,
        "south": -90 + step / 4,
        "west": step / 2,
        "east": 360 - step / 4,
    }
    grid = MakeGrid2D(coefficients, step, **edges)[::-1]
    return grid.reshape(layout.rows, 4, 2 * layout.rows, 4).mean(axis=(1, 3))


def along_line_of_sight(field: GravityField, soundings: Soundings) -> Array:
    return np.vecdot(harmonics.acceleration(field, soundings.positions), soundings.directions)
