"""What a simulation puts into the data: the noise of each pass, and the two atmospheres."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Integers
from pod.assessment.recovered_air import HOURS, LATITUDES
from pod.assessment.truth import without_scatter
from pod.atmosphere.corrections import Bands
from pod.atmosphere.source import Places
from pod.atmosphere.tables import Series
from pod.dynamics.drag import Drag
from pod.dynamics.kepler import periapsis_of
from pod.dynamics.model import Dynamics
from pod.environment import ephemeris, frames
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import NANO
from pod.errors import PodError
from pod.tracking.noise import Conditions, NoiseBudget
from pod.tracking.observations import DUAL

ABOVE_PERIAPSIS = np.array([0.0, 50e3, 150e3])


def noise_by_pass(budget: NoiseBudget, conditions: Conditions, passes: Integers) -> xr.Dataset:
    """The RMS of each source, of their total, and of the total that a dual link would have."""
    sizes = np.bincount(passes)
    sigmas = budget.components(conditions) | {"total": budget.sigma(conditions)}
    if budget.link == "X/X":
        sigmas["dual"] = replace(budget, link=DUAL).sigma(conditions)
    columns = {
        name: np.sqrt(np.bincount(passes, sigma**2) / sizes) for name, sigma in sigmas.items()
    }
    columns["tai"] = np.bincount(passes, conditions.tags / NANO) / sizes
    columns["sun_angle"] = np.bincount(passes, conditions.sun_angle) / sizes
    return xr.Dataset(
        {f"pass_{name}": ("pass", v) for name, v in (columns | {"counts": sizes}).items()}
    )


def atmosphere_maps(truth: Dynamics, model: Dynamics) -> dict[str, Any]:
    """Both mean densities at the start of an arc, at and above its periapsis, if they can be
    mapped.
    """
    drags = [drag for each in (truth, model) if (drag := each.find(Drag))]
    if len(drags) < 2 or any(isinstance(drag.atmosphere.source, Series) for drag in drags):
        return {}
    lowest = np.round(periapsis_of(truth.state, truth.gm) - VENUS_RADIUS, -4)
    altitudes, tdb = lowest + ABOVE_PERIAPSIS, truth.epoch.seconds
    sun = frames.to_body(tdb) @ ephemeris.from_venus(ephemeris.SUN, np.array([tdb]))[0]
    longitudes = (np.arctan2(sun[1], sun[0]) - (HOURS - 12) * np.pi / 12) % (2 * np.pi)
    places = Places.at(
        altitudes[:, None, None], np.radians(LATITUDES)[:, None], HOURS, tdb, longitudes
    )
    maps: dict[str, Any] = {
        "altitude": altitudes,
        "latitude_deg": LATITUDES,
        "local_time_h": HOURS,
    }
    for name, drag in zip(("true_density", "model_density"), drags, strict=True):
        try:
            density = without_scatter(drag).atmosphere.density(places)
        except PodError:
            return {}  # a table that covers the orbit need not cover the globe
        bands = drag.correction(Bands).at(places.altitude)
        shape = len(altitudes), len(LATITUDES), len(HOURS)
        maps[name] = ("altitude", "latitude_deg", "local_time_h"), (density * bands).reshape(shape)
    return maps
