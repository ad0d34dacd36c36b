"""What a scenario names outside itself: files, kernels, stations and code."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import spiceypy

from pod import plugins
from pod.environment import ephemeris
from pod.environment.constants import YEAR
from pod.environment.earth import Earth
from pod.environment.stations import Station, station_named
from pod.errors import PodError
from pod.scenario.loading import Scenario
from pod.scenario.settings import NoiseSettings, StationSettings
from pod.tracking.doppler import Medium
from pod.tracking.noise import NoiseBudget
from pod.tracking.schedule import Schedule

# Each use of random numbers has a stream of its own, so that none disturbs another.
NOISE, STATES, GLOBALS, WHEELS, VARIABILITY = range(5)


class Inputs:
    """Finds and loads them, and keeps the list of the files used."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.settings = scenario, scenario.settings
        self.files: list[Path] = []
        kernels = [str(self.find("kernels", name)) for name in self.settings.kernels]
        with scenario.blaming("kernels"):
            ephemeris.use_kernels(kernels)

    def find(self, key: str, name: str, *advice: str) -> Path:
        self.files.append(self.scenario.find(key, name, *advice))
        return self.files[-1]

    def plug_in(self, key: str, name: str, group: str = "") -> Any:
        with self.scenario.blaming(key):
            found = plugins.load(name, self.scenario.folders, group)
        if plugins.source(name).is_file():
            self.files.append(plugins.source(name))
        return found

    def checksums(self) -> dict[str, str]:
        sums: dict[str, str] = {}
        for path in dict.fromkeys(self.files):
            with path.open("rb") as file:
                name = path.name if path.name not in sums else f"{path.name} ({len(sums)})"
                sums[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return sums

    def random(self, stream: int, *which: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, stream, *(k % 2**32 for k in which)])

    def station(self, name: str) -> Station:
        return station_named(name, self._own_stations)

    @functools.cached_property
    def medium(self) -> Medium:
        earth = self.settings.earth
        pole = (earth.polar_motion[0], earth.polar_motion[1]) if earth.polar_motion else None
        orientation = Earth(earth.ut1_minus_utc, pole, earth.plate_motion)
        return Medium(orientation, self.settings.tracking.zenith_delay)

    @functools.cached_property
    def schedule(self) -> Schedule:
        given, own = self.settings.tracking, self._own_stations
        with self.scenario.blaming("tracking.stations"):
            stations = tuple(dict.fromkeys(station_named(name, own) for name in given.stations))
        limits = given.elevation_mask, given.sun_angle, given.occultation_altitude
        return Schedule(stations, given.pass_length, given.count_time, given.link, *limits)

    @functools.cached_property
    def budget(self) -> NoiseBudget:
        given = self.settings.tracking.noise or NoiseSettings()
        link, kolmogorov = self.settings.tracking.link, given.spectrum == "kolmogorov"
        if given.sigma is not None:
            return NoiseBudget(link, floor=given.sigma)
        sources = given.troposphere, given.seasonal, given.plasma, given.leg_correlation
        return NoiseBudget(link, 10 ** (given.loop_snr_db / 10), *sources, given.floor, kolmogorov)

    @functools.cached_property
    def _own_stations(self) -> list[Station]:
        stations = []
        for name, given in self.settings.stations.items():
            with self.scenario.blaming(f'stations."{name}"'):
                stations.append(_station(name, given))
        return stations


def _station(name: str, given: StationSettings) -> Station:
    if (given.position is None) == (given.naif_id is None):
        raise PodError("give either a position, or the naif_id of a station in one of the kernels.")
    position, velocity, year = given.position, given.velocity, given.year
    if position is None:
        with ephemeris.spice_errors("the kernels"):
            state = spiceypy.spkgeo(given.naif_id, 0.0, "ITRF93", ephemeris.EARTH)[0] * 1e3
        position, velocity, year = state[:3].tolist(), (state[3:] * YEAR).tolist(), 2000.0
    (x, y, z), (u, v, w) = position, velocity
    if not 6.3e6 < np.linalg.norm(position) < 6.4e6:
        raise PodError("the position is not on the Earth's surface. Give x, y and z in the ITRF.")
    return Station(name, (x, y, z), (u, v, w), year)
