"""From [spacecraft] and a list of burns to what the air, the light and the engine act on."""

import functools
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.dynamics.burns import STANDARD_GRAVITY, Burns
from pod.dynamics.force import Force
from pod.dynamics.plate_radiation import LightOnPlates, SunlightOnPlates, VenusLightOnPlates
from pod.dynamics.radiation import SolarPressure, VenusRadiation
from pod.environment import ephemeris, frames
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.spice import kernels_in_use
from pod.environment.time import Epoch
from pod.errors import PodError, suggest
from pod.scenario.force_settings import ForceSettings
from pod.scenario.inputs import Inputs
from pod.scenario.spacecraft_settings import ATTITUDE_KEYS, SPHERE_KEYS
from pod.spacecraft import kernel_attitude
from pod.spacecraft.attitude import LAWS, Antenna, Attitude, ByTurns, Pointing
from pod.spacecraft.kernel_frames import is_a_frame
from pod.spacecraft.mass import Mass
from pod.spacecraft.plates import Plates
from pod.spacecraft.responses import GivenAcceleration, OfPlates, Response, Sphere

_SLEW = 600.0  # seconds by which tracking may run over a scheduled pass


class Spacecraft:
    """As the truth has it, or as one model believes it to be."""

    def __init__(self, inputs: Inputs, forces: ForceSettings, key: str) -> None:
        self._inputs, self._forces, self._key = inputs, forces, key
        self._given = inputs.settings.spacecraft.with_changes(forces.spacecraft)
        self._burns = sorted(enumerate(forces.burns), key=lambda pair: pair[1].epoch)
        self._check_shape()
        self._check_burns()
        if forces.atmosphere or forces.radiation:
            for name in ("mass",) if self._given.plates else ("area", "mass"):
                self._needed(name, "drag or radiation")
        if forces.atmosphere and not self._given.plates:
            self._needed("drag_coefficient", "drag or radiation")
        for k, plate in enumerate(self._given.plates if forces.atmosphere else ()):
            if plate.drag_coefficient is None:
                raise self._error(f"plates.{k}.drag_coefficient", "drag needs this key. Add it.")

    @functools.cached_property
    def mass(self) -> Mass:
        if not self._burns:
            return Mass(self._given.mass or 1.0)
        rows = [
            (
                b.epoch.seconds,
                b.duration,
                b.thrust * b.duration / (b.specific_impulse * STANDARD_GRAVITY),
            )
            for _, b in self._burns
        ]
        return Mass(self._needed("mass", "a burn"), self._inputs.epoch.seconds, np.array(rows))

    def lights(self) -> list[Force]:
        """Any plates on them point at the nadir, until they are `placed`."""
        kinds, venus, given = self._forces.radiation, self._forces.venus, self._given
        if not kinds:
            return []
        about: dict[str, Any] = {"mass": self.mass}
        per_mass = given.reflectivity * ((given.area or 0.0) / self.mass.initial)
        if given.plates:
            per_mass = 1 / self.mass.initial
            about["plates"] = self._plates
            about |= {
                f"plate_{key}": self._of_plates(key) for key in ("area", "specular", "diffuse")
            }
        sun = SunlightOnPlates if given.plates else SolarPressure
        planet = VenusLightOnPlates if given.plates else VenusRadiation
        found: list[Force] = [sun(per_mass, **about)] if "solar" in kinds else []
        light = venus.albedo * ("albedo" in kinds), venus.emitted_flux * ("infrared" in kinds)
        return [*found, planet(per_mass, *light, **about)] if any(light) else found

    def plates_over(self, start: float, end: float) -> Plates | None:
        """With their attitude between two times in TDB, if anything acts on them."""
        given = self._given
        if not (given.plates and (self._forces.atmosphere or self._forces.radiation)):
            return None
        attitude = self._attitude("attitude", start, end)
        if given.attitude_in_passes:
            other = self._attitude("attitude_in_passes", start, end)
            attitude = ByTurns(attitude, other, self._passes(start, end))
        return replace(self._plates, attitude=attitude)

    def antenna_over(self, start: float, end: float) -> Antenna | None:
        """Every count is in a pass."""
        if not any(offset := self._given.antenna_offset or ()):
            return None
        key = "attitude_in_passes" if self._given.attitude_in_passes else "attitude"
        return Antenna(np.array(offset), self._attitude(key, start, end))

    @property
    def turns_for_passes(self) -> bool:
        return bool(self._given.plates and self._given.attitude_in_passes)

    def is_in_passes(self, tdb: Array) -> bool:
        """Whether the schedule has a pass for each signal that leaves at those times."""
        windows = self._passes(tdb.min(), tdb.max()) + np.array([-_SLEW, _SLEW])
        latest = np.searchsorted(windows[:, 0], tdb) - 1
        return bool((tdb <= windows[latest, 1]).all())

    def response(self, plates: Plates | None, to_a_given_acceleration: bool) -> Response:
        given = self._given
        response: Response = (
            OfPlates.of(plates, self._of_plates("area") / self.mass.initial)
            if plates
            else Sphere((given.drag_coefficient or 0.0) * ((given.area or 0.0) / self.mass.initial))
        )
        return GivenAcceleration(response.area_to_mass) if to_a_given_acceleration else response

    def burns(self, epoch: Epoch, first: float, last: float) -> Burns | None:
        """Those that are on at some time between those seconds from the epoch."""
        on = [b for _, b in self._burns if first - b.duration < b.epoch.since(epoch) < last]
        if not on:
            return None
        return Burns(
            mass=float(self.mass.at(on[0].epoch.seconds)[0]),
            starts=np.array([each.epoch.since(epoch) for each in on]),
            lengths=np.array([each.duration for each in on]),
            thrusts=np.array([each.thrust for each in on]),
            exhaust_speeds=STANDARD_GRAVITY * np.array([each.specific_impulse for each in on]),
            directions=_units([each.direction for each in on]),
            inertial=np.array([each.frame == "icrf" for each in on]),
            burn_scale=np.ones(len(on)),
            burn_direction=np.zeros((len(on), 2)),
        )

    @functools.cached_property
    def _plates(self) -> Plates:
        plates = self._given.plates
        vectors = _units([each.normal or each.turns_about for each in plates])
        turns = np.array([each.normal is None for each in plates])
        return Plates(vectors, turns, self._of_plates("drag_coefficient"))

    def _of_plates(self, key: str) -> Array:
        return np.array([getattr(each, key) or 0.0 for each in self._given.plates])

    def _attitude(self, key: str, start: float, end: float) -> Attitude:
        name = getattr(self._given, key)
        if name.lower() == "earth":
            return Pointing("earth", ephemeris.table_from_venus(ephemeris.EARTH, start, end))
        if name.lower() in LAWS:
            return Pointing(name.lower())
        with self._inputs.scenario.blaming(self._place(key)):
            return kernel_attitude.sampled(name, start, end, kernels_in_use())

    def _passes(self, start: float, end: float) -> Array:
        """When the signals of the scheduled passes leave the spacecraft, in TDB."""
        schedule, origin = self._inputs.schedule, Epoch(0).plus(round(start))
        stations = range(len(schedule.stations))
        firsts = np.concatenate([schedule.pass_starts(origin, end - start, k)[1] for k in stations])
        firsts = np.sort(firsts) + origin.seconds
        distances = np.linalg.norm(ephemeris.from_venus(ephemeris.EARTH, firsts), axis=1)
        firsts = np.round(firsts - distances / SPEED_OF_LIGHT)
        lasts = firsts + schedule.pass_length
        apart = firsts[1:] > lasts[:-1]
        return np.column_stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]])

    def _check_shape(self) -> None:
        given = self._given
        for key in (k for k in SPHERE_KEYS if given.plates and k in given.model_fields_set):
            cause = "this key describes a sphere, and the spacecraft has plates."
            raise self._error(key, f"{cause} Remove it; each plate has its own.")
        for key in (k for k in ATTITUDE_KEYS if k in given.model_fields_set):
            name = getattr(given, key)
            if not (given.plates or given.antenna_offset):
                self._inputs.note(
                    self._place(key), "this is not used, because a sphere has no attitude."
                )
            elif name.lower() not in LAWS and not is_a_frame(name):
                cause = f'"{name}" is neither a pointing law nor a frame of the kernels.'
                raise self._error(key, f"{cause} {suggest(name, LAWS)}")
        if self.turns_for_passes and self._inputs.settings.tracking.file:
            self._inputs.note(
                self._place("attitude_in_passes"),
                "it goes by the passes that tracking.stations and pass_length schedule, and not "
                "by those of the file. Check that they are the same.",
            )

    def _check_burns(self) -> None:
        def error(k: int, cause: str) -> PodError:
            return self._inputs.scenario.error(f"{self._key}.burns.{k}", cause)

        for (_, before), (k, burn) in itertools.pairwise(self._burns):
            if burn.epoch.since(before.epoch) < before.duration:
                raise error(k, f"it starts during the burn of {before.epoch}. Keep them apart.")
        uses = self.mass.burns[:, 2]
        masses = self.mass.at(-np.inf)[0] - np.cumsum(uses)
        for (k, _), used, left in zip(self._burns, uses, masses, strict=True):
            if left <= 0:
                raise error(
                    k,
                    f"it uses {used:.6g} kg, and the spacecraft has only {left + used:.6g} kg "
                    "by then. Shorten it, or check the thrust and the specific impulse.",
                )

    def _needed(self, key: str, by: str) -> float:
        if (value := getattr(self._given, key)) is None:
            raise self._error(key, f"{by} needs this key. Add it.")
        return value

    def _place(self, key: str) -> str:
        is_own = key.partition(".")[0] in self._forces.spacecraft.model_fields_set
        return f"{self._key}.spacecraft.{key}" if is_own else f"spacecraft.{key}"

    def _error(self, key: str, cause: str) -> PodError:
        return self._inputs.scenario.error(self._place(key), cause)


def placed(force: Force, plates: Plates | None) -> Force:
    return replace(force, plates=plates) if plates and isinstance(force, LightOnPlates) else force


def _units(vectors: list[Any]) -> Array:
    array = np.array(vectors, float)
    return frames.unit(array / np.abs(array).max(axis=1, keepdims=True))
