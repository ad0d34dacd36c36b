"""Synthetic densities, shaped like the data of Schellenberg (1999, Table 5), which are not at hand.

The thesis gives each subset's ranges, and the totals. The subsets' sizes and orbits are assumed.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pod.products.refit.fitting import Densities

WHEEL_BIASES = (1.2, 1.6)

# Points, and the ranges of the orbit, the altitude in km, the latitude, the flux and the local
# time.
_DRAG = (
    (180, (1, 300), (142.7, 189.0), (16, 16), (123.6, 210.4), (0, 24)),
    (180, (301, 600), (143.0, 187.4), (16, 16), (129.9, 260.2), (0, 24)),
    (60, (4950, 5055), (130.2, 211.4), (-11, -11), (104.0, 139.4), (0, 5)),
    (250, (5758, 7600), (169.6, 190.7), (10.4, 11.4), (90.8, 117.7), (0, 24)),
    (200, (7620, 8360), (136.4, 164.5), (10.7, 13.9), (85.4, 141.6), (10, 18)),
    (235, (8850, 12250), (157.5, 208.8), (10.9, 31.2), (82.5, 128.7), (0, 24)),
    (150, (12251, 14300), (168.5, 211.3), (11.5, 47.8), (70.6, 96.3), (0, 24)),
    (82, (14400, 15019), (168.5, 180.0), (11.5, 47.8), (70.6, 96.3), (11, 19)),
)
_WHEEL_POINTS, _PER_PASS = 2454, 30


def synthetic_densities(planted: Mapping[str, float], seed: int) -> Densities:
    """1,337 drag points, then 2,454 biased reaction-wheel points on passes next to the last 82."""
    rng, subsets = np.random.default_rng(seed), []
    for count, orbits, *ranges in _DRAG:
        orbit = np.sort(rng.choice(np.arange(orbits[0], orbits[1] + 1), count, replace=False))
        subsets.append([orbit, *(rng.uniform(low, high, count) for low, high in ranges)])
    orbit, altitude, latitude, flux, hour = np.hstack(subsets)
    mean_flux = flux * (1 + 0.06 * rng.standard_normal(len(flux)))

    neighbour = np.repeat(np.arange(-_DRAG[-1][0], 0), _PER_PASS)[:_WHEEL_POINTS]
    along = np.resize(np.linspace(-1, 1, _PER_PASS), _WHEEL_POINTS)
    rows = np.append(np.arange(len(orbit)), neighbour)
    wheel = np.arange(len(rows)) >= len(orbit)
    orbit, altitude, latitude = orbit[rows] + wheel, altitude[rows], latitude[rows]
    altitude[wheel] += (219.0 - altitude[wheel]) * along**2
    latitude[wheel] += 30 * along

    unknown = np.full(len(rows), np.nan)
    place = altitude * 1e3, np.radians(latitude), hour[rows], flux[rows], mean_flux[rows]
    points = Densities(*place, unknown, unknown, wheel, orbit)
    truth = points.modelled(planted)
    relative = np.clip(
        np.where(wheel, 1e-13, 5e-13) / truth,
        np.where(wheel, 0.1, 0.05),
        np.where(wheel, 0.25, 1.0),
    )
    bias = np.where(wheel, np.where(orbit < 14_800, *WHEEL_BIASES), 1.0)
    density = bias * truth * np.exp(np.log1p(relative) * rng.standard_normal(len(rows)))
    return replace(points, density=density, sigma=relative * density)
