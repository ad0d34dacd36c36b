"""The densities that a fit has measured, in the form that `pod atmosphere` reads."""

from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array, Integers
from pod.atmosphere.hedin import RADIUS_KM
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import Epoch

_MEASURED = 0.5  # the share of the drag scale's prior variance that the data must have removed


def measured_rows(assessment: xr.Dataset) -> xr.Dataset:
    """One periapsis for each drag scale that the data determine, so that no row repeats another."""
    orbits = assessment.drop_dims(["count", "arc", "parameter"])
    good = orbits["orbit_has_periapsis"] & (orbits["orbit_scale_resolution"] > _MEASURED)
    rows = np.flatnonzero(
        good & (orbits["orbit_density"] > 0) & (orbits["orbit_density_sigma"] > 0)
    )
    keys = np.column_stack([orbits["orbit_arc"][rows], orbits["orbit_interval"][rows]])
    _, first, sizes = np.unique(keys, axis=0, return_index=True, return_counts=True)
    rows = rows[first + sizes // 2]
    return orbits.isel(orbit=rows).assign_coords(orbit=_numbers(orbits)[rows])


def revolutions(intervals: Array, periods: Array) -> Integers:
    """From each periapsis to the next that is listed."""
    return np.maximum(np.round(intervals / periods), 1).astype(np.int64)


def _numbers(orbits: xr.Dataset) -> Integers:
    """They count the revolutions between arcs too, and one that two arcs share only once."""
    numbers = np.arange(orbits.sizes["orbit"]) + 1
    rows = np.flatnonzero(orbits["orbit_has_periapsis"])
    if len(rows) and "orbit_period" in orbits:
        tdb, periods = (orbits[f"orbit_{name}"].values[rows] for name in ("tdb", "period"))
        steps = revolutions(np.diff(tdb), (periods[:-1] + periods[1:]) / 2)
        numbers[rows[1:]] = numbers[rows[0]] + np.cumsum(steps)
    return numbers


def density_table(
    assessment: xr.Dataset, simulated: bool, idealised: bool = False
) -> dict[str, Any]:
    """Altitudes are VIRA's own, above its 6053 km sphere. A model with no solar flux gives none."""
    rows, origin = measured_rows(assessment), "simulated" if simulated else "tracking file"
    flux = {name: rows[f"orbit_{name}"].values for name in ("f107", "f107_mean")}
    return {
        "time_tdb": [Epoch(0).plus(each).iso(0) for each in rows["orbit_tdb"].values],
        "orbit": rows["orbit"].values,
        "altitude_km": (rows["orbit_altitude"].values + VENUS_RADIUS) / 1e3 - RADIUS_KM,
        "latitude_deg": np.degrees(rows["orbit_latitude"].values),
        "local_time_h": rows["orbit_local_time_h"].values,
        **{name: values for name, values in flux.items() if np.isfinite(values).all()},
        "density_kg_m3": rows["orbit_density"].values,
        "sigma_kg_m3": rows["orbit_density_sigma"].values,
        "origin": [origin + " and idealised" * idealised] * rows.sizes["orbit"],
    }
