"""What a scenario names outside itself: files, kernels, stations and code."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from pod import plugins
from pod.cache import checksum
from pod.environment import ephemeris, files, spice
from pod.environment.earth import Earth
from pod.environment.stations import Station, is_built_in, plain_name, station_named
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.formats import kernels
from pod.formats.ephemerides import Ephemeris
from pod.formats.iers import read_orientation
from pod.formats.ledger import Ledger
from pod.formats.media_cards import read_cards
from pod.formats.orbits import read_ephemeris
from pod.formats.spk import Spk
from pod.scenario.loading import Scenario
from pod.scenario.tracking_settings import NoiseSettings, StationSettings
from pod.spacecraft.attitude import LAWS
from pod.spacecraft.kernel_frames import is_a_frame
from pod.tracking.light_time import Medium
from pod.tracking.media import DRY, Calibrations
from pod.tracking.noise import NoiseBudget
from pod.tracking.schedule import Schedule

T = TypeVar("T")

# Each use of random numbers has a stream of its own, so that none disturbs another.
NOISE, STATES, GLOBALS, WHEELS, VARIABILITY, RANGES, READINGS, DAYS, TRIMS, RADAR = range(10)


class Inputs:
    """Finds and loads them, and keeps the list of the files used and the ledger of what is not."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.settings = scenario, scenario.settings
        self.files: list[Path] = []
        self.ledger = Ledger(lenient=scenario.finished is not None)
        self.versions: set[str] = set()  # of the plug-ins that have no file
        loaded = scenario.kernels()
        with scenario.blaming("kernels"):
            spice.use_kernels(loaded)
        if (noise := self.settings.tracking.noise) and noise.sigma and noise.spectrum != "white":
            self.note("tracking.noise.spectrum", "this is not used, because sigma is white.")
        if loaded.paths:
            self._account_for_kernels()

    def find(self, key: str, name: str, *advice: str) -> Path:
        self.files.append(self.scenario.find(key, name, *advice))
        return self.files[-1]

    def read(self, key: str, name: str, reader: Callable[[Path], T], *advice: str) -> T:
        with self.ledger.open():
            return reader(self.find(key, name, *advice))

    def note(self, key: str, doubt: str) -> None:
        """A warning about one of the scenario's keys."""
        self.ledger.note(str(self.scenario.error(key, doubt)))

    def refuse(self, key: str, cause: str) -> None:
        """An error, unless a run has been finished so already."""
        self.ledger.refuse(str(self.scenario.error(key, cause)))

    def plug_in(self, key: str, name: str, group: str = "") -> plugins.PlugIn:
        with self.scenario.blaming(key):
            loaded = plugins.load(name, self.scenario.folders, group)
        self.files += loaded.files
        self.versions |= set() if loaded.has_a_file else {loaded.version}
        return loaded

    @property
    def paths(self) -> list[Path]:
        """Of every file read so far, of the scenario's own, and of the tracking that it names."""
        given = self.settings
        names = filter(None, [*given.tracking.file, *given.tracking.media, given.earth.orientation])
        named = filter(None, (files.find(name, self.scenario.folders) for name in names))
        return list(dict.fromkeys([*self.scenario.document.files, *self.files, *named]))

    def checksums(self) -> dict[str, str]:
        sums: dict[str, str] = {}
        for path in dict.fromkeys(self.files):
            sums[path.name if path.name not in sums else f"{path.name} ({len(sums)})"] = checksum(
                path
            )
        return sums

    def random(self, stream: int, *which: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, stream, *(k % 2**32 for k in which)])

    def check_stations(self) -> None:
        """Build the scenario's own now, so that their faults are reported under their own keys."""
        _ = self._aliases

    def station(self, name: str) -> Station:
        return station_named(name, self._own_stations, self._aliases)

    @functools.cached_property
    def ephemeris(self) -> Ephemeris | None:
        given, name = self.settings.orbit, self.settings.spacecraft.name
        if given.ephemeris is None:
            return None
        reader = functools.partial(read_ephemeris, target=given.target, name=name)
        return self.read("orbit.ephemeris", given.ephemeris, reader)

    @functools.cached_property
    def epoch(self) -> Epoch:
        """The first arc's start."""
        epoch = self.settings.orbit.epoch or (self.ephemeris.start if self.ephemeris else None)
        if epoch is None:
            raise self.scenario.error(
                "orbit.epoch", 'this is missing. Add it, like "2035-11-01T00:00:00 TDB".'
            )
        with self.scenario.blaming("orbit.epoch"):
            ephemeris.require_coverage(epoch.seconds, epoch.seconds)
        return epoch

    @property
    def length(self) -> float:
        """From the first arc's start to the last one's end."""
        arcs = self.settings.arcs
        return (arcs.count - 1) * (arcs.spacing or arcs.length) + arcs.length if arcs else 0.0

    @functools.cached_property
    def medium(self) -> Medium:
        """Without what belongs to the truth or to a model, which `Forces.medium` adds."""
        given, craft = self.settings.tracking, self.settings.spacecraft
        reader = functools.partial(read_cards, spacecraft=-craft.naif_id)
        read = [self.read("tracking.media", name, reader) for name in given.media]
        cards = Calibrations.of_files(read, bool(given.file) and given.zenith_delay is None)
        if given.zenith_delay and any(card.kind == DRY and card.is_whole for card in cards.cards):
            cause = "tracking.media has the whole troposphere already. Set this to false."
            raise self.scenario.error("tracking.zenith_delay", cause)
        for lost, other in cards.overridden():
            self.ledger.note(
                f"{lost.file}: cards of the {lost.kind} for {lost.site} are not used where those "
                f"of {other.file} for {other.site} cover the same times."
            )
        return Medium(self._earth(), given.zenith_delay or 0.0, cards)

    def _earth(self) -> Earth:
        given = self.settings.earth
        pole = (given.polar_motion[0], given.polar_motion[1]) if given.polar_motion else None
        tides = bool(self.settings.tracking.file) if given.tides is None else given.tides
        name = given.orientation
        table = self.read("earth.orientation", name, read_orientation) if name else None
        zero_after = given.zero_after.seconds if given.zero_after else np.inf
        return Earth(given.ut1_minus_utc, pole, given.plate_motion, tides, table, zero_after)

    @functools.cached_property
    def schedule(self) -> Schedule:
        given = self.settings.tracking
        self.check_stations()
        with self.scenario.blaming("tracking.stations"):
            stations = tuple(dict.fromkeys(map(self.station, given.stations)))
        limits = given.elevation_mask, given.sun_angle, given.occultation_altitude or 0.0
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
            if given.position is not None or given.naif_id is not None or not given.alias:
                with self.scenario.blaming(f'stations."{name}"'):
                    stations.append(self._station(name, given))
        return stations

    @functools.cached_property
    def _aliases(self) -> dict[str, str]:
        """A table's name and its `alias` are names of one antenna, whichever of them is known."""
        own, aliases = self._own_stations, dict[str, str]()
        for name, given in self.settings.stations.items():
            with self.scenario.blaming(f'stations."{name}".alias'):
                is_known = is_built_in(name) or any(each.name == name for each in own)
                target = station_named(name if is_known else given.alias[0], own).name
                for other in given.alias if is_known else (name, *given.alias[1:]):
                    if aliases.setdefault(plain_name(other), target) != target:
                        raise PodError(f'"{other}" is already {aliases[plain_name(other)]}.')
        return aliases

    def _station(self, name: str, given: StationSettings) -> Station:
        if (given.position is None) == (given.naif_id is None):
            raise PodError(
                "give either a position, or the naif_id of a station in one of the kernels, or an "
                "alias."
            )
        if given.naif_id is not None:
            station = Station.from_kernels(name, given.naif_id, self._station_time(given.naif_id))
            for key in sorted(given.model_fields_set & {"velocity", "year"}):
                self.note(f'stations."{name}".{key}', "this is not used; the kernel has its own.")
        else:
            (x, y, z), (u, v, w) = given.position or [], given.velocity
            station = Station(name, (x, y, z), (u, v, w), given.year)
        if not 6.3e6 < np.linalg.norm(station.position) < 6.4e6:
            raise PodError(
                "the position is not on the Earth's surface. Give x, y and z in the ITRF."
            )
        return station

    def _station_time(self, naif_id: int) -> float:
        """The time nearest the study's start for which the kernels have the station."""
        tdb = self.epoch.seconds
        times = (np.clip(tdb, each.first, each.last) for each in kernels.segments(naif_id))
        return float(min(times, key=lambda each: abs(each - tdb), default=tdb))

    def _account_for_kernels(self) -> None:
        self.files += kernels.loaded()
        bodies = [each.naif_id for each in self.settings.stations.values() if each.naif_id]
        orbit = self.ephemeris if isinstance(self.ephemeris, Spk) else None
        with self.ledger.open():
            kernels.account(
                [*bodies, *([orbit.target] if orbit else [])],
                orbit.all_segments if orbit else [],
                self.epoch.seconds,
                self._attitude_frames(),
            )

    def _attitude_frames(self) -> set[str]:
        settings = self.settings
        models = settings.truth, settings.model, *(e.model for e in settings.estimators.values())
        bodies = [settings.spacecraft.with_changes(each.spacecraft) for each in models if each]
        names = {
            n
            for b in bodies
            if b.plates or b.antenna_offset
            for n in (b.attitude, b.attitude_in_passes)
            if n
        }
        return {name for name in names if name.lower() not in LAWS and is_a_frame(name)}
