"""A table of radar tie points, with a row for each sighting."""

from pathlib import Path

import erfa
import numpy as np

from pod.arrays import Array
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import NANO, Epoch, tdb_minus_tai
from pod.formats.table import Table, read_table, write_table
from pod.tracking.radar import Landmarks, Sightings, TiePoints

_LANDMARK, _TIME = ("landmark",), ("time", "epoch")
_RANGE, _RATE = ("range",), ("range_rate",)
_SIGMAS = ("range_sigma",), ("range_rate_sigma",)
_LATITUDE, _LONGITUDE, _HEIGHT = ("latitude", "lat"), ("longitude", "lon"), ("height",)

_LOWEST, _HIGHEST = -20e3, 30e3  # metres: the ground, and the error of an a priori place
_NEAREST, _FARTHEST, _FASTEST = 50e3, 1e8, 2e4
_SAME_PLACE = 1.0  # metres


def read(path: Path, sigmas: tuple[float, float], place: float) -> TiePoints:
    """`sigmas` serve if the table has none, and `place` is that of an a priori place."""
    table = read_table(path, [_LANDMARK, _TIME, _RANGE, _RATE, _LATITUDE, _LONGITUDE, _HEIGHT])
    table.require(np.array(table.text(_LANDMARK)) != "", _LANDMARK, "a name")
    names, first, landmark = np.unique(
        table.text(_LANDMARK), return_index=True, return_inverse=True
    )
    places = _places(table)
    apart = np.linalg.norm(places - places[first[landmark]], axis=1)
    table.require(apart < _SAME_PLACE, _LANDMARK, "at the same place in each of its rows")

    ranges, rates = table.measured(_RANGE, "m", _FARTHEST), table.quantity(_RATE, "m/s")
    table.require(ranges > _NEAREST, _RANGE, f"over {_NEAREST / 1e3:g} km; check its unit")
    table.require(~table.fills(_RATE) & (np.abs(rates) < _FASTEST), _RATE, "a measured value")
    stated = [
        table.measured(column, unit, _FARTHEST) if table.has(column) else np.full(len(table), usual)
        for column, unit, usual in zip(_SIGMAS, ("m", "m/s"), sigmas, strict=True)
    ]
    tai = table.tags(_TIME) / NANO
    tdb = tai + tdb_minus_tai(tai)
    order = np.unique(np.column_stack([tdb, landmark]), axis=0, return_index=True)[1]
    table.require(np.isin(np.arange(len(table)), order), _TIME, "a new time for its landmark")
    sightings = Sightings(landmark, tdb, np.column_stack([ranges, rates]), np.column_stack(stated))
    return TiePoints(Landmarks(names, places[first], place), sightings[order])


def _places(table: Table) -> Array:
    latitude, longitude = (table.quantity(k, "rad", usual="deg") for k in (_LATITUDE, _LONGITUDE))
    table.require(np.abs(latitude) <= np.pi / 2, _LATITUDE, "within 90 deg of the equator")
    table.require(np.abs(longitude) <= 2 * np.pi, _LONGITUDE, "within 360 deg")
    height = table.quantity(_HEIGHT, "m")
    rule = f"from {_LOWEST / 1e3:g} to {_HIGHEST / 1e3:g} km, above {VENUS_RADIUS / 1e3:g} km"
    table.require((height >= _LOWEST) & (height <= _HIGHEST) & ~table.fills(_HEIGHT), _HEIGHT, rule)
    return erfa.s2p(longitude, latitude, VENUS_RADIUS + height)


def write(path: Path, points: TiePoints) -> None:
    each, landmarks = points.sightings, points.landmarks
    longitude, latitude, radius = erfa.p2s(landmarks.places[each.landmark])
    columns = {
        "landmark": landmarks.names[each.landmark].tolist(),
        "time_tdb": [Epoch(0).plus(tdb).iso(6) for tdb in each.tdb.tolist()],
        "range_m": each.values[:, 0],
        "range_rate_m_s": each.values[:, 1],
        "range_sigma_m": each.sigma[:, 0],
        "range_rate_sigma_m_s": each.sigma[:, 1],
        "latitude_deg": np.degrees(latitude),
        "longitude_deg": np.degrees(erfa.anp(longitude)),
        "height_m": radius - VENUS_RADIUS,
    }
    write_table(path, columns)
