"""From [truth] or [model] to the dynamics of any arc."""

import functools
import inspect
from dataclasses import replace

import numpy as np

from pod import plugins
from pod.arrays import Array
from pod.atmosphere.corrections import Dipole, Offset, Scale, Tilt, Trend
from pod.atmosphere.drag_shape import Shape
from pod.atmosphere.shared_correction import SharedCorrection
from pod.atmosphere.source import Atmosphere
from pod.dynamics.burns import Burns
from pod.dynamics.drag import CORRECTIONS, Drag
from pod.dynamics.empirical import OncePerOrbit, WhiteAcceleration
from pod.dynamics.force import Force
from pod.dynamics.gravitation import MOMENT_OF_INERTIA, Gravity, ThirdBody
from pod.dynamics.kepler import apoapsis_times, is_closed, period_of
from pod.dynamics.manoeuvres import Manoeuvre
from pod.dynamics.model import MANOEUVRES, RESTARTS, STATE, Dynamics
from pod.dynamics.relativity import Relativity, Schwarzschild
from pod.dynamics.thermal_tide import ThermalTide
from pod.dynamics.tides import SolarTide, ThirdDegreeTide, without_permanent_tide
from pod.environment import ephemeris, files
from pod.environment.constants import DAY, YEAR
from pod.environment.day_variation import DayVariation
from pod.environment.frames import SPIN_RATE
from pod.environment.time import NANO, Epoch
from pod.errors import PodError, suggest
from pod.formats import kernels
from pod.formats.fields import HOW_TO_GET, KNOWN_FIELDS, read_field
from pod.gravity.field import GravityField, stand_in_field
from pod.parameters import Parameter
from pod.scenario.atmospheres import Atmospheres
from pod.scenario.force_settings import (
    ForceSettings,
    GravitySettings,
    PlugInSettings,
    WheelSettings,
)
from pod.scenario.inputs import DAYS, WHEELS, Inputs
from pod.scenario.spacecraft import Spacecraft, placed
from pod.spacecraft.mass import Mass
from pod.spacecraft.plates import Plates
from pod.tracking.light_time import Medium

_MARGIN = 3600.0  # seconds either side of a span, for the light time and half a count
_REPAYS_A_TABLE = 20 * DAY
_VARIES_FOR = 10 * YEAR  # at least, because pod propagate may go beyond the arcs
_FORCE_PLUG_INS = "pod.forces"
_STAND_IN = (
    "The gravity field is a stand-in, not MGNP180U: the published terms to degree 4, then random "
    f"ones that follow Kaula's rule. {HOW_TO_GET}"
)
_TAKEN = (
    *(STATE.name, MANOEUVRES.name, RESTARTS),
    *(
        name
        for kind in (Gravity, OncePerOrbit, WhiteAcceleration, *CORRECTIONS)
        for name in kind.parameters
    ),
)


class Forces:
    """Reads the files once."""

    def __init__(self, inputs: Inputs, given: ForceSettings, key: str) -> None:
        self._inputs, self._scenario, self.given, self.key = inputs, inputs.scenario, given, key
        self.field = self._gravity(given.gravity)
        self.relativity = inputs.settings.relativity_of(given)
        self._bodies = self._third_bodies()
        self.atmospheres = None
        self.spacecraft = Spacecraft(inputs, given, key)
        if given.atmosphere:
            self.atmospheres = Atmospheres(inputs, given.atmosphere, f"{key}.atmosphere")
        self.plug_ins = [self._plug_in(k, each) for k, each in enumerate(given.forces)]
        self.fixed = self._fixed_forces()
        self._check_telemetry()
        _ = self.gravity  # so that its faults are found before any work

    def descriptions(self) -> dict[str, Parameter]:
        """Of all that a fit could estimate in these forces."""
        found = {STATE.name: STATE, MANOEUVRES.name: MANOEUVRES}
        found |= Gravity.described | OncePerOrbit.described
        if not self.given.rotation.moment_of_inertia:
            del found[MOMENT_OF_INERTIA.name]
        found |= Burns.described if self.given.burns else {}
        for correction in CORRECTIONS if self.atmospheres else ():
            found |= correction.described
        for force in self.fixed:
            found |= force.descriptions()
        return found

    @functools.cached_property
    def gravity(self) -> Gravity:
        given = {key: value for key, value in self.given.rotation if value is not None}
        j2 = -np.sqrt(5) * self.field.padded(2).coefficients[0, 2, 0]
        if "moment_of_inertia" in given and not j2 > 0:
            cause = "the precession needs a gravity field that is flattened. Name one, to degree 2."
            raise self._error("rotation.moment_of_inertia", cause)
        epoch = given.pop("epoch", Epoch(0)).seconds
        with self._scenario.blaming("kernels"):
            rotation = kernels.rotation_of_venus(given.keys()).referred_to(epoch)
        if given.pop("day_variation", None):
            given["variation"] = self._day_variation()
        return Gravity(self.field, rotation=replace(rotation, j2=float(j2), **given))

    def _day_variation(self) -> DayVariation:
        if self.key != "truth":
            cause = (
                "only a simulation's truth can have this. A fit solves parameters.day_variation."
            )
            raise self._error("rotation.day_variation", cause)
        given, inputs = self.given.rotation.day_variation, self._inputs
        assert given is not None
        daily = DayVariation.none(inputs.epoch.seconds, max(inputs.length, _VARIES_FOR), DAY)
        about = given.wave, given.period, given.sigma, given.correlation_time
        return daily.drawn(*about, inputs.random(DAYS))

    @property
    def notices(self) -> list[str]:
        return [_STAND_IN] if self.field.is_stand_in else []

    def dynamics(
        self,
        epoch: Epoch,
        state: Array,
        *ends: float,
        until: float = 0.0,
        first_state: Array | None = None,
    ) -> Dynamics:
        """From the epoch to each of `ends`, in seconds, forwards or backwards.

        It holds, manoeuvres and all, for the light time either side, and on to `until`. If it goes
        on from an orbit that had `first_state` at orbit.epoch, so does all that counts orbits.
        """
        edges = np.array([min(0.0, *ends), max(0.0, *ends)])
        first, last = edges[0] - _MARGIN, max(edges[1] + _MARGIN, until)
        start, end = epoch.seconds + first, epoch.seconds + last
        with self._scenario.blaming("orbit.epoch"):
            ephemeris.require_coverage(start, end)
        origin = (epoch, state) if first_state is None else (self._inputs.epoch, first_state)
        forces: list[Force] = [ThirdBody.named(name, start, end) for name in self._bodies]
        if self.relativity is True:
            forces.append(Relativity.over(self.field.gm, start, end))
        plates = self.spacecraft.plates_over(start, end)
        if self.atmospheres:
            orbits = functools.partial(self._orbits, *origin, epoch.since(origin[0]) + edges)
            forces.append(
                self._drag(self.atmospheres.over(start, end, orbits), epoch, edges, plates)
            )
        if given := self.given.periodic:
            period = period_of(self._bound(origin[1], "periodic"), self.field.gm)
            amplitudes = np.transpose([given.sine, given.cosine])[None]
            forces.append(OncePerOrbit(period, edges, amplitudes, epoch.since(origin[0])))
        forces += filter(None, [self.spacecraft.burns(epoch, first, last)])
        forces += [placed(each, plates) for each in self.fixed]
        manoeuvres = self.manoeuvres(epoch, first, last)
        step_factor = self._inputs.settings.integrator.step_factor
        acting = self.gravity, tuple(forces), manoeuvres
        return Dynamics(
            epoch, state, *acting, step_factor, careful=self._inputs.settings.flies_free
        )

    def medium(self, epoch: Epoch, first: float, last: float) -> Medium:
        """What the signal meets, for counts between those seconds from the epoch."""
        medium, is_relativistic = self._inputs.medium, self.relativity is True
        span = epoch.seconds + first - _MARGIN, epoch.seconds + last + _MARGIN
        return replace(
            medium,
            earth=replace(medium.earth, barycentric=is_relativistic),
            gm_venus=self.field.gm * is_relativistic,
            antenna=self.spacecraft.antenna_over(*span),
        )

    def gravity_of_a_study(self, state: Array) -> Gravity:
        """It is tabulated if the arcs, on orbits like that one, are enough to repay the table."""
        arcs, gravity = self._inputs.settings.arcs, self.gravity
        if arcs and arcs.trim and arcs.count * arcs.length >= _REPAYS_A_TABLE:
            return gravity.tabulated_round(state)
        return gravity

    def impulses(self, epoch: Epoch, first: float, last: float) -> list[Manoeuvre]:
        """The listed manoeuvres from `first` seconds after the epoch until just before `last`."""
        found = [
            Manoeuvre(
                each.epoch.since(epoch),
                np.array(each.delta_v),
                each.frame == "icrf",
                sigma=each.sigma or 0.0,
            )
            for each in self.given.manoeuvres
            if first <= each.epoch.since(epoch) < last
        ]
        return sorted(found, key=lambda each: each.seconds)

    def manoeuvres(self, epoch: Epoch, first: float, last: float) -> tuple[Manoeuvre, ...]:
        """Those and the wheel off-loadings, which are on whole seconds whatever the epoch."""
        found = self.impulses(epoch, first, last)
        if wheels := self.given.wheel_offloading:
            whole = Epoch(epoch.plus(first).nanoseconds // NANO * NANO)
            days, starts = self._inputs.schedule.pass_starts(whole, last - first + DAY)
            for day, start in zip(days.tolist(), starts - wheels.before_pass, strict=True):
                if first <= (seconds := whole.plus(round(start)).since(epoch)) < last:
                    found.append(Manoeuvre(seconds, self._kick(wheels, day)))
        if len({each.seconds for each in found}) < len(found):
            raise self._error("manoeuvres", "two manoeuvres are at the same time. Make them one.")
        return tuple(sorted(found, key=lambda each: each.seconds))

    def _check_telemetry(self) -> None:
        settings, wheels = self._inputs.settings, self.given.wheel_offloading
        true = settings.truth.wheel_offloading if settings.truth else None
        if wheels is None or wheels.telemetry is None:
            return
        if settings.tracking.file or true is None or true.telemetry != wheels.telemetry:
            raise self._error(
                "wheel_offloading.telemetry",
                "only a simulation's truth can have telemetry. Move this key to [truth], or list "
                "the measured kicks under manoeuvres.",
            )

    def _kick(self, wheels: WheelSettings, day: int) -> Array:
        """A model knows none of it, unless the truth has telemetry that measures it."""
        if self.key == "truth":
            return self._inputs.random(WHEELS, day).uniform(-wheels.size, wheels.size, 3)
        settings = self._inputs.settings
        true = settings.truth.wheel_offloading if settings.truth else None
        if true is None or true.telemetry is None:
            return np.zeros(3)
        draws = self._inputs.random(WHEELS, day)
        return draws.uniform(-true.size, true.size, 3) + draws.normal(0.0, true.telemetry, 3)

    def _gravity(self, given: GravitySettings) -> GravityField:
        field = self._named_field(given)
        if given.degree is not None and given.degree > field.degree:
            cause = f"{given.degree} is above the degree of {field.name}, {field.degree}."
            remedy = "Lower it, or name another field." if given.field else "Name a field."
            raise self._error("gravity.degree", f"{cause} {remedy}")
        field = field.truncated(field.degree if given.degree is None else given.degree)
        field = replace(field, gm=given.gm or field.gm, radius=given.radius or field.radius)
        field = without_permanent_tide(field, self.given.tides.k2 if self.given.tides else None)
        if given.terms:
            field = field.padded(max(term.degree for term in given.terms))
        for k, term in enumerate(given.terms):
            if term.order > term.degree:
                raise self._error(f"gravity.terms.{k}", "the order is above the degree. Lower it.")
            if term.S and not term.order:
                self._inputs.note(f"{self.key}.gravity.terms.{k}", "S is not used at order zero.")
            field.coefficients[:, term.degree, term.order] += term.C, term.S * bool(term.order)
        return field

    def _named_field(self, given: GravitySettings) -> GravityField:
        if given.field is None:
            title = "GM and listed terms" if given.terms else "point mass"
            point_mass = replace(stand_in_field(0), name=title, is_stand_in=False)
            return point_mass.padded(given.degree or 0) if given.terms else point_mass
        known = given.field.upper() in KNOWN_FIELDS
        name = KNOWN_FIELDS.get(given.field.upper(), given.field)
        if given.fallback and known and not files.find(name, self._scenario.folders):
            return stand_in_field(180 if given.degree is None else given.degree)
        advice = (
            HOW_TO_GET
            if given.field.upper() == "MGNP180U"
            else f"Give a path, or one of {', '.join(KNOWN_FIELDS)}."
        )
        constants = (given.gm, given.radius) if given.gm and given.radius else None
        reader = functools.partial(read_field, constants=constants)
        field = self._inputs.read(f"{self.key}.gravity.field", name, reader, advice)
        return replace(field, name=given.field.upper()) if known else field

    def _third_bodies(self) -> list[str]:
        names = [name.title() for name in self.given.third_bodies]
        for name in names:
            if name not in ephemeris.THIRD_BODIES:
                advice = suggest(name, ephemeris.THIRD_BODIES)
                raise self._error(
                    "third_bodies", f'"{name}" is not the Sun or another planet. {advice}'
                )
        return list(dict.fromkeys(names))

    def _fixed_forces(self) -> list[Force]:
        given, forces = self.given, list[Force]()
        if given.tides:
            forces.append(SolarTide(self.field.radius, given.tides.k2, given.tides.phase_lag))
        if given.tides and given.tides.k3 is not None:
            forces.append(ThirdDegreeTide(self.field.radius, given.tides.k3))
        forces += self.spacecraft.lights()
        if self.relativity == "schwarzschild":
            forces.append(Schwarzschild(self.field.gm))
        if tide := given.thermal_tide:
            wave = tide.pressure, tide.crest, tide.load_love_number
            forces.append(ThermalTide(self.field.gm, self.field.radius, *wave))
        names = [*_TAKEN, *(name for f in forces for name in f.parameters)]
        for k, force in enumerate(self.plug_ins):
            for name in set(force.parameters) & set(names):
                raise self._error(
                    f"forces.{k}", f"another force has a parameter {name}. Rename it."
                )
            names += force.parameters
        return [*forces, *self.plug_ins]

    def _orbits(self, epoch: Epoch, state: Array, span: Array) -> Array:
        bound = self._bound(state, "atmosphere.variability")
        return epoch.seconds + apoapsis_times(bound, self.field.gm, *span)

    def _drag(
        self, atmosphere: Atmosphere, epoch: Epoch, edges: Array, plates: Plates | None
    ) -> Drag:
        atmospheres = self.atmospheres
        assert atmospheres is not None
        air, given = self.given.atmosphere, self.given.drag
        spin = 0.0
        if air and air.rotating:
            spin = -2 * np.pi / air.rotation_period if air.rotation_period else SPIN_RATE
        scale = given.scale + given.rate * (epoch.since(self._inputs.epoch) + edges.mean())
        level = Scale(edges, np.array([scale]), np.array([given.rate]))
        response = self.spacecraft.response(plates, atmospheres.gives_acceleration)
        of_logarithm = Trend(), Tilt(), Shape(), SharedCorrection()
        corrections = level, Offset(), Dipole(), atmospheres.bands, *of_logarithm
        mass = Mass() if atmospheres.gives_acceleration else self.spacecraft.mass
        return Drag(epoch, atmosphere, corrections, response, spin, mass)

    def _plug_in(self, index: int, given: PlugInSettings) -> Force:
        key = f"{self.key}.forces.{index}"
        if ":" not in given.name and given.name not in plugins.installed(_FORCE_PLUG_INS):
            raise self._scenario.error(
                key, f'"{given.name}" is not an installed force. Name it as module:Class.'
            )
        kind = self._inputs.plug_in(key, given.name, _FORCE_PLUG_INS).found
        if not (inspect.isclass(kind) and issubclass(kind, Force)):
            raise self._scenario.error(
                key, f'"{given.name}" is not a force. Derive it from pod.Force.'
            )
        try:
            force = kind(**(given.model_extra or {}))
        except (TypeError, ValueError) as error:
            raise self._scenario.error(key, f"{error}. Give the class's own arguments.") from None
        for name in force.parameters:
            if not hasattr(force, name):
                cause = f'"{given.name}" lists the parameter {name}, but has no such field.'
                raise self._scenario.error(key, f"{cause} Correct the name.")
        return force

    def _bound(self, state: Array, name: str) -> Array:
        if not is_closed(state, self.field.gm):
            raise self._error(name, "this needs a closed orbit. Remove it, or correct the state.")
        return state

    def _error(self, name: str, cause: str) -> PodError:
        return self._scenario.error(f"{self.key}.{name}", cause)
