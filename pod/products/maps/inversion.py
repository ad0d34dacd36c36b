"""From line-of-sight accelerations to a surface density (Reasenberg and Goldberg 1992).

The density is given as the thickness of a layer of half the planet's mean density. Patches of
longitude are solved apart, by a linear Bayesian estimator, and blended where they overlap. Each
patch also solves for the rest of the planet in coarse cells, whose pull would otherwise leak in.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import erfa
import numpy as np
from scipy import linalg

from pod.arrays import Array, Integers, Mask
from pod.compiled import fused
from pod.estimation.executor import Executor
from pod.gravity.field import GravityField

_MARGIN = np.radians(10.0)  # of data round a patch; the fine cells reach half as far again
_COARSE = 5  # cells on the side of a coarse one


@dataclass(frozen=True, eq=False)
class Soundings:
    """Body-fixed positions, and the directions along which the accelerations are measured."""

    positions: Array
    directions: Array
    sigma: Array

    def __getitem__(self, rows: Mask) -> "Soundings":
        return Soundings(self.positions[rows], self.directions[rows], self.sigma[rows])

    @property
    def longitude(self) -> Array:
        return np.arctan2(self.positions[:, 1], self.positions[:, 0])


@dataclass(frozen=True)
class Layout:
    """A global grid of `rows` by twice as many cells, and the part of it that is mapped.

    A priori, the thickness has a sigma of `prior` and a correlation of exp(−chord/`correlation`).
    """

    rows: int
    latitudes: tuple[float, float]
    patches: int
    overlap: float
    prior: float
    correlation: float

    @property
    def cell(self) -> float:
        return np.pi / self.rows

    @property
    def grid(self) -> tuple[Array, Array]:
        """The latitude and the longitude of every cell's centre."""
        latitude, longitude = (np.mgrid[: self.rows, : 2 * self.rows] + 0.5) * self.cell
        return latitude - np.pi / 2, longitude

    @property
    def mapped_rows(self) -> Mask:
        """One more each side than lie between the latitudes, so that the map reaches them."""
        return (
            np.abs(self.grid[0][:, 0] - np.mean(self.latitudes))
            < np.ptp(self.latitudes) / 2 + self.cell
        )


@dataclass(frozen=True, eq=False)
class Inversion:
    """Grids over the mapped rows, in metres, or in radians for `resolution`.

    `maps` has one for each column of accelerations. `resolution` is the wavelength of which half is
    as wide as the area that a cell averages. `blurred` is a known layer as the inverter would see
    it. `seam` is the RMS difference between patches where they overlap, for the first map.
    """

    maps: Array
    sigma: Array
    resolution: Array
    blurred: Array
    seam: Array


def invert(
    soundings: Soundings,
    accelerations: Array,
    layout: Layout,
    planet: GravityField,
    executor: Executor,
    known: Array | None = None,
) -> Inversion:
    """`accelerations` has a row for each sounding. `known` is a thickness on the global grid."""
    longitude = layout.grid[1][layout.mapped_rows]
    layer = np.zeros((layout.rows, 2 * layout.rows)) if known is None else known
    solve: Callable[[float], Array] = functools.partial(
        _patch, soundings, accelerations, layout, planet.truncated(0), layer
    )
    centres = (np.arange(layout.patches) + 0.5) * 2 * np.pi / layout.patches
    results = np.array(list(executor.map(solve, centres.tolist(), "patches")))

    inside = np.pi / layout.patches - np.abs(_wrapped(longitude - centres[:, None, None]))
    weights = np.sin(np.pi / 2 * np.clip(inside / layout.overlap + 0.5, 0, 1)) ** 2
    blend = np.sum(results * weights[:, None], axis=0)
    shared = (weights > 0) & (np.roll(weights, 1, axis=0) > 0)
    apart = np.where(shared, results[:, 0] - np.roll(results[:, 0], 1, axis=0), 0.0)
    seam = np.sqrt(np.sum(apart**2, axis=(0, 2)) / np.maximum(shared.sum(axis=(0, 2)), 1))
    area = layout.cell**2 * np.cos(layout.grid[0][layout.mapped_rows])
    return Inversion(
        blend[:-3],
        blend[-3],
        np.minimum(2 * np.sqrt(area / np.maximum(blend[-2], 1e-9)), 2 * np.pi),
        blend[-1],
        seam,
    )


def _wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _patch(
    soundings: Soundings,
    accelerations: Array,
    layout: Layout,
    planet: GravityField,
    known: Array,
    centre: float,
) -> Array:
    """On the mapped rows: the maps, the sigma, the resolution matrix's diagonal and the
    blurred layer.
    """
    half = np.pi / layout.patches + layout.overlap / 2
    near = np.abs(_wrapped(soundings.longitude - centre)) < half + _MARGIN
    soundings, accelerations = soundings[near], accelerations[near]

    latitude, longitude = layout.grid
    fine = np.abs(_wrapped(longitude - centre)) < half + 1.5 * _MARGIN
    fine &= np.abs(latitude - np.mean(layout.latitudes)) < np.ptp(layout.latitudes) / 2 + _MARGIN
    row, column = np.indices(fine.shape)
    keys = np.where(
        fine, -1 - (row * fine.size + column), row // _COARSE * fine.size + column // _COARSE
    )
    unknown = np.unique(keys, return_inverse=True)[1].reshape(fine.shape)
    areas = layout.cell**2 * np.cos(latitude)
    total = np.bincount(unknown.ravel(), areas.ravel())

    def averaged(values: Array) -> Array:
        return np.bincount(unknown.ravel(), (values * areas).ravel()) / total

    # A fine cell is four point masses, and a coarse one has one for each cell in it.
    quarters = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * layout.cell / 4
    points = [erfa.s2c(longitude[fine] + east, latitude[fine] + north) for north, east in quarters]
    points.append(erfa.s2c(longitude[~fine], latitude[~fine]))
    masses = (
        np.concatenate([*[areas[fine] / 4] * 4, areas[~fine]])
        * 3
        * planet.gm
        / (8 * np.pi * planet.radius)
    )
    owners = np.concatenate([*[unknown[fine]] * 4, unknown[~fine]])
    design = _pulls(
        soundings.positions, soundings.directions, planet.radius * np.vstack(points), masses, owners
    )
    design /= soundings.sigma[:, None]

    centres = np.transpose(
        [averaged(each) for each in np.moveaxis(erfa.s2c(longitude, latitude), -1, 0)]
    )
    chords = np.sqrt(
        np.maximum(np.add.outer(*[np.vecdot(centres, centres)] * 2) - 2 * centres @ centres.T, 0)
    )
    normal = design.T @ design
    prior = linalg.inv(layout.prior**2 * np.exp(-chords / layout.correlation))
    covariance = linalg.cho_solve(linalg.cho_factor(normal + prior), np.eye(len(normal)))
    maps = covariance @ (design.T @ (accelerations / soundings.sigma[:, None]))
    extras = (
        np.sqrt(np.diag(covariance)),
        np.vecdot(covariance, normal),
        covariance @ (normal @ averaged(known)),
    )
    return np.vstack([maps.T, *extras])[:, unknown[layout.mapped_rows]]


@fused
def _pulls(
    positions: Array, directions: Array, points: Array, masses: Array, owners: Integers
) -> Array:
    out = np.zeros((len(positions), owners.max() + 1))
    for i in range(len(positions)):
        for k in range(len(points)):
            x, y, z = (
                points[k, 0] - positions[i, 0],
                points[k, 1] - positions[i, 1],
                points[k, 2] - positions[i, 2],
            )
            squared, along = (
                x * x + y * y + z * z,
                x * directions[i, 0] + y * directions[i, 1] + z * directions[i, 2],
            )
            out[i, owners[k]] += masses[k] * along / (squared * np.sqrt(squared))
    return out
