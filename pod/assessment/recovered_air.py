"""The model's atmosphere with the correction that all arcs share, on a grid and on the orbit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import blas
from scipy.spatial import KDTree

from pod.arrays import Array, Mask, rms
from pod.assessment.truth import ArcTruth, sample_seconds
from pod.atmosphere.shared_correction import SHARED, SharedCorrection
from pod.atmosphere.source import Places
from pod.atmosphere.tables import Series
from pod.dynamics.drag import Drag, places
from pod.dynamics.trajectory import Trajectory
from pod.environment import ephemeris
from pod.environment.constants import DAY, VENUS_RADIUS
from pod.environment.frames import POLE, unit
from pod.environment.points import Points
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.estimation.priors import each_value
from pod.estimation.problem import Arc, Problem
from pod.estimation.solution import Solution
from pod.numerics.decompositions import root_of
from pod.parameters import Values

LATITUDES, HOURS = np.linspace(-90, 90, 37), np.linspace(0, 24, 49)
SCORED_BELOW = 300e3

_LEVELS, _TOP = 48, 1000e3
_BASE = 50e3  # the grid's altitudes are in a geometric series above it
_MARGIN, _FINEST = 10e3, 500.0
_LARGEST_SCALE_HEIGHT = 300e3  # at the top of the grid, which is above the orbit
_AVERAGED = 8  # arcs, at most, whose models make one date's
_HELD = 30 * 365 * DAY
# The orbit has been near a place if it came within this angle, or this share of its height.
_NEAR_ANGLE, _NEAR_HEIGHT = np.radians(15), 0.1


def correction_covariance(problem: Problem, solution: Solution) -> Array | None:
    """None unless the fit has solved the correction."""
    if SHARED.name not in problem.priors or not solution.covariance.size:
        return None
    rows = np.flatnonzero(each_value(problem.priors, lambda each: each.name == SHARED.name))
    return solution.covariance[np.ix_(rows, rows)]


def sample_table(
    arc: Arc, shared: Values, root: Array, trajectory: Trajectory, truth: ArcTruth | None
) -> dict[str, Array]:
    """Places on the orbit, and there the density without the arc's own corrections."""
    points, drag = trajectory.points(sample_seconds(arc.length)), _drag(arc, shared)
    where, unknown = places(points), np.full(len(points), np.nan)
    return {
        "altitude": where.altitude,
        "latitude": where.latitude,
        "local_time_h": where.local_time_h,
        "density": drag.density(points),
        "relative_sigma": _sigmas(drag, points, drag.source(points), root),
        "prior_density": _drag(arc, {}).density(points),
        "true_density": truth.get("mean_density", unknown) if truth else unknown,
    }


def point_errors(a: dict[str, Array]) -> dict[str, Any] | None:
    """Of the samples below `SCORED_BELOW`, against the true atmosphere without its scatter."""
    if "sample_altitude" not in a:
        return None
    rows = (a["sample_altitude"] < SCORED_BELOW) & (a["sample_true_density"] > 0)
    if not (rows := rows & (a["sample_density"] > 0)).any():
        return None
    before, after = (
        a[f"sample_{name}"][rows] / a["sample_true_density"][rows]
        for name in ("prior_density", "density")
    )
    return {
        "points": int(rows.sum()),
        "prior_rms": rms(before - 1),
        "rms": rms(after - 1),
        "percentile_95": float(np.percentile(np.abs(after - 1), 95)),
        "normalized_rms": rms(np.log(after) / a["sample_relative_sigma"][rows]),
    }


def recovered_grid(problem: Problem, solution: Solution, assessment: xr.Dataset) -> xr.Dataset:
    """As a density table has it. A model that cannot be mapped raises a `PodError`."""
    covariance = correction_covariance(problem, solution)
    assert covariance is not None
    first, root = _drag(problem.arcs[0], solution.values), root_of(covariance)
    if isinstance(first.atmosphere.source, Series):
        raise PodError("the model's atmosphere is known only along the orbit.")
    altitudes = _levels(problem.arcs[0], assessment)
    middles = np.array([arc.dynamics.epoch.seconds + arc.length / 2 for arc in problem.arcs])
    dates = first.correction(SharedCorrection).dates
    dates = dates if len(dates) else middles.mean(keepdims=True)
    reach = np.diff(dates).max() / 2 if len(dates) > 1 else np.inf

    layers = []
    for date in dates:
        apart = np.abs(middles - date)
        near = np.flatnonzero(apart <= max(reach, apart.min()))
        arcs = [problem.arcs[k] for k in near[:: -(-len(near) // _AVERAGED)]]
        layers.append(list(_layers(arcs, solution.values, root, altitudes, date)))
    density, sigma = np.moveaxis(np.array(layers, np.float32), 2, 0)
    if not (density > 0).all():
        raise PodError("the model has no air at some of the orbit's altitudes.")
    # A noisy correction can outgrow the model's fall, and the table could not then be extrapolated.
    fall = np.exp((altitudes[-2] - altitudes[-1]) / _LARGEST_SCALE_HEIGHT)
    density[:, -1] = np.minimum(density[:, -1], fall * density[:, -2])
    return _as_table(altitudes, dates, density, sigma, _visited(assessment, altitudes))


def _levels(arc: Arc, assessment: xr.Dataset) -> Array:
    """From a little below the orbit to a little above it, as far as the model has air."""
    flown = np.append(assessment["sample_altitude"], assessment["orbit_altitude"])
    low, high = max(flown.min() - 2 * _MARGIN, 2 * _BASE), min(flown.max(), _TOP) + _MARGIN
    drag, globe = _drag(arc, {}), _globe(arc.dynamics.epoch, arc.length / 2)

    def has_air(altitude: float) -> bool:
        with suppress(PodError):
            return bool((drag.density(_raised(globe, altitude)).astype(np.float32) > 0).all())
        return False

    high = max(high, low + 5 * _MARGIN)
    trials = np.append(np.arange(low, high, _FINEST), high)
    low, high = (next(filter(has_air, each), 0.0) for each in (trials, trials[::-1]))
    if not low < high:
        raise PodError("the model has no air at the orbit's altitudes.")
    return _BASE + np.geomspace(low - _BASE, high - _BASE, _LEVELS)


def _drag(arc: Arc, shared: Values) -> Drag:
    drag = arc.dynamics.find(Drag)
    assert drag is not None
    return drag.with_values(shared)


def _sigmas(drag: Drag, points: Points, source: Array, root: Array) -> Array:
    """In single precision, which is twice as fast, and enough for a sigma."""
    correction = drag.correction(SharedCorrection)
    slopes = correction.partials(points, source, SHARED.name, np.ones(len(points)))
    spread = blas.strmm(1.0, root, slopes.T, overwrite_b=True).T
    return np.sqrt(np.vecdot(spread, spread), dtype=float)


def _layers(
    arcs: Sequence[Arc], shared: Values, root: Array, altitudes: Array, date: float
) -> Iterator[Array]:
    """The density and its relative sigma: those arcs' mean model, corrected as at that date."""
    models = [_drag(arc, {**shared, SHARED.name: np.zeros(len(root))}) for arc in arcs]
    globes = [_globe(arc.dynamics.epoch, arc.length / 2) for arc in arcs]
    corrected, at_the_date = _drag(arcs[0], shared), _globe(Epoch(0), date)
    for altitude in altitudes:
        logarithms = []
        for drag, globe in zip(models, globes, strict=True):
            points = _raised(globe, altitude)
            with np.errstate(all="ignore"):
                logarithms.append(np.log([drag.density(points), drag.source(points)]))
        density, source = np.exp(np.mean(logarithms, axis=0))
        points = _raised(at_the_date, altitude)
        density *= np.exp(corrected.correction(SharedCorrection).value(points, source))
        both = density, _sigmas(corrected, points, source, root)
        yield np.reshape(both, (2, len(LATITUDES), len(HOURS)))


def _directions(latitude: Array, local_time_h: Array) -> Array:
    """Towards noon, towards 18 h, and north."""
    angle, across = (local_time_h - 12) * np.pi / 12, np.cos(latitude)
    return np.column_stack([across * np.cos(angle), across * np.sin(angle), np.sin(latitude)])


def _globe(epoch: Epoch, seconds: float) -> Points:
    """The grid on a sphere of unit radius."""
    tdb = epoch.seconds + seconds
    sun = ephemeris.from_venus(ephemeris.SUN, np.array([tdb]))[0]
    noon = unit(sun - (sun @ POLE) * POLE)
    # Local time has no value at a pole itself.
    grid = Places.at(0.0, np.radians(LATITUDES)[:, None] * (1 - 1e-7), HOURS)
    axes = np.array([noon, np.cross(noon, POLE), POLE])
    position = _directions(grid.latitude, grid.local_time_h) @ axes
    same = np.tile([0.0, 0.0, 0.0, *sun, seconds], (len(position), 1))
    return Points(np.column_stack([np.full(len(position), tdb), position, same]))


def _raised(globe: Points, altitude: float) -> Points:
    points = Points(globe.rows.copy())
    points.position[:] *= VENUS_RADIUS + altitude
    return points


def _visited(assessment: xr.Dataset, altitudes: Array) -> Mask:
    def scaled(where: Places) -> Array:
        heights = np.log(np.maximum(where.altitude - _BASE, 1.0)) / _NEAR_HEIGHT
        directions = _directions(where.latitude, where.local_time_h)
        return np.column_stack([heights, directions / _NEAR_ANGLE])

    names = "altitude", "latitude", "local_time_h"
    flown = Places.at(*(assessment[f"sample_{name}"].values for name in names))
    grid = Places.at(altitudes[:, None, None], np.radians(LATITUDES)[:, None], HOURS)
    distances = KDTree(scaled(flown)).query(scaled(grid), distance_upper_bound=1.0)[0]
    return np.isfinite(distances).reshape(len(altitudes), len(LATITUDES), len(HOURS))


def _as_table(
    altitudes: Array, dates: Array, density: Array, sigma: Array, visited: Mask
) -> xr.Dataset:
    """With one date there is no axis of time. With more, the first and the last are held."""
    space = "altitude", "latitude", "local_time"
    rows = np.r_[0, : len(dates), len(dates) - 1]
    times = np.r_[dates[0] - _HELD, dates, dates[-1] + _HELD] / DAY
    since = {"units": "days since 2000-01-01 12:00:00", "time_scale": "TDB"}
    grid = xr.Dataset(
        {
            "density": (("time", *space), density[rows], {"units": "kg/m3"}),
            "relative_sigma": (("time", *space), sigma[rows]),
            "visited": (space, visited),
        },
        {
            "time": ("time", times, since),
            "altitude": ("altitude", altitudes / 1e3, {"units": "km"}),
            "latitude": ("latitude", LATITUDES, {"units": "deg"}),
            "local_time": ("local_time", HOURS, {"units": "h"}),
        },
    )
    return grid if len(dates) > 1 else grid.isel(time=0, drop=True)
