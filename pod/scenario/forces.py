"""From [truth] or [model] to the dynamics of any arc."""

import inspect
from dataclasses import replace

import numpy as np

from pod import plugins
from pod.compiled import Array
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import OncePerOrbit
from pod.dynamics.force import Force
from pod.dynamics.gravitation import Gravity, SolarTide, ThirdBody
from pod.dynamics.kepler import Elements, apoapsis_times, energy
from pod.dynamics.manoeuvres import Manoeuvre
from pod.dynamics.model import Dynamics
from pod.dynamics.radiation import SolarPressure, VenusRadiation
from pod.environment import ephemeris, files
from pod.environment.constants import DAY
from pod.environment.frames import SPIN_RATE
from pod.environment.time import Epoch
from pod.errors import PodError, suggest
from pod.formats.fields import HOW_TO_GET, KNOWN_FIELDS, read_field
from pod.gravity.field import GravityField, stand_in_field
from pod.scenario.atmospheres import Atmospheres
from pod.scenario.force_settings import ForceSettings, GravitySettings, PlugInSettings
from pod.scenario.inputs import WHEELS, Inputs

_MARGIN = 3600.0  # seconds either side of a span, for the light time
_FORCE_PLUG_INS = "pod.forces"
_STAND_IN = (
    "The gravity field is a stand-in, not MGNP180U: the published terms to degree 4, then random "
    f"ones that follow Kaula's rule. {HOW_TO_GET}"
)
_TAKEN = ("state", "restarts", "manoeuvres", "gm", "gravity", "process_noise", "periodic")


class Forces:
    """Reads the files once. Only the truth's wheel off-loadings have a size."""

    def __init__(self, inputs: Inputs, given: ForceSettings, key: str) -> None:
        self._inputs, self._scenario, self.given, self._key = inputs, inputs.scenario, given, key
        self.field = self._gravity(given.gravity)
        self._bodies = self._third_bodies()
        self.atmospheres = None
        self._area_to_mass = 0.0
        if given.atmosphere or given.radiation:
            self._area_to_mass = self._craft("area") / self._craft("mass")
        if given.atmosphere:
            self._drag_area_to_mass = self._craft("drag_coefficient") * self._area_to_mass
            self.atmospheres = Atmospheres(inputs, given.atmosphere, f"{key}.atmosphere")
        self.plug_ins = [self._plug_in(k, each) for k, each in enumerate(given.forces)]
        self.fixed = self._fixed_forces()

    @property
    def notices(self) -> list[str]:
        return [_STAND_IN] if self.field.is_stand_in else []

    def dynamics(self, epoch: Epoch, state: Array, *ends: float) -> Dynamics:
        """From the epoch to each of `ends`, in seconds, forwards or backwards."""
        edges = np.array([min(0.0, *ends), max(0.0, *ends)])
        start, end = epoch.seconds + edges + [-_MARGIN, _MARGIN]
        with self._scenario.blaming("orbit.epoch"):
            ephemeris.require_coverage(start, end)
        forces: list[Force] = [ThirdBody.named(name, start, end) for name in self._bodies]
        if self.atmospheres:
            forces.append(self._drag(self.atmospheres, epoch, state, edges))
        if given := self.given.periodic:
            period = Elements.of(self._bound(state, "periodic"), self.field.gm).period(
                self.field.gm
            )
            forces.append(
                OncePerOrbit(period, edges, np.transpose([given.sine, given.cosine])[None])
            )
        manoeuvres = self._manoeuvres(epoch, edges)
        step_factor = self._inputs.settings.integrator.step_factor
        all_forces = (*forces, *self.fixed)
        return Dynamics(epoch, state, Gravity(self.field), all_forces, manoeuvres, step_factor)

    def _gravity(self, given: GravitySettings) -> GravityField:
        field = self._named_field(given)
        if given.degree is not None and given.degree > field.degree:
            cause = f"{given.degree} is above the degree of {field.name}, {field.degree}."
            remedy = "Lower it, or name another field." if given.field else "Name a field."
            raise self._error("gravity.degree", f"{cause} {remedy}")
        field = field.truncated(field.degree if given.degree is None else given.degree)
        field = replace(field, gm=given.gm or field.gm, radius=given.radius or field.radius)
        if given.terms:
            field = field.padded(max(term.degree for term in given.terms))
        for k, term in enumerate(given.terms):
            if term.order > term.degree:
                raise self._error(f"gravity.terms.{k}", "the order is above the degree. Lower it.")
            field.coefficients[:, term.degree, term.order] += term.C, term.S * bool(term.order)
        return field

    def _named_field(self, given: GravitySettings) -> GravityField:
        if given.field is None:
            point_mass = replace(stand_in_field(0), name="point mass", is_stand_in=False)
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
        path = self._inputs.find(f"{self._key}.gravity.field", name, advice)
        field = read_field(path, (given.gm, given.radius) if given.gm and given.radius else None)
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
        area_to_mass = self._inputs.settings.spacecraft.reflectivity * self._area_to_mass
        if "solar" in given.radiation:
            forces.append(SolarPressure(area_to_mass))
        albedo = given.venus.albedo * ("albedo" in given.radiation)
        emitted = given.venus.emitted_flux * ("infrared" in given.radiation)
        if albedo or emitted:
            forces.append(VenusRadiation(area_to_mass, albedo, emitted))
        names = [*_TAKEN, *Drag.parameters, *(name for f in forces for name in f.parameters)]
        for k, force in enumerate(self.plug_ins):
            for name in set(force.parameters) & set(names):
                raise self._error(
                    f"forces.{k}", f"another force has a parameter {name}. Rename it."
                )
            names += force.parameters
        return [*forces, *self.plug_ins]

    def _drag(self, atmospheres: Atmospheres, epoch: Epoch, state: Array, edges: Array) -> Drag:
        def orbits() -> Array:
            bound = self._bound(state, "atmosphere.variability")
            return epoch.seconds + apoapsis_times(bound, self.field.gm, *edges)

        air, given = self.given.atmosphere, self.given.drag
        spin = 0.0
        if air and air.rotating:
            spin = -2 * np.pi / air.rotation_period if air.rotation_period else SPIN_RATE
        start, end = epoch.seconds + edges + [-_MARGIN, _MARGIN]
        first = self._inputs.settings.orbit.epoch or epoch
        scale = given.scale + given.rate * (epoch.since(first) + edges.mean())
        return Drag(
            epoch,
            atmosphere=atmospheres.over(start, end, orbits),
            area_to_mass=self._drag_area_to_mass,
            edges=edges,
            drag_scale=np.array([scale]),
            drag_rate=np.array([given.rate]),
            band_edges=atmospheres.band_edges,
            band_factors=atmospheres.band_factors,
            rotation_rate=spin,
            gives_acceleration=atmospheres.gives_acceleration,
        )

    def _manoeuvres(self, epoch: Epoch, edges: Array) -> tuple[Manoeuvre, ...]:
        found = [
            Manoeuvre(each.epoch.since(epoch), np.array(each.delta_v), each.frame == "icrf")
            for each in self.given.manoeuvres
        ]
        if wheels := self.given.wheel_offloading:
            days, starts = self._inputs.schedule.pass_starts(
                epoch.plus(edges[0]), edges[1] - edges[0] + DAY
            )
            for day, start in zip(
                days.tolist(), starts + edges[0] - wheels.before_pass, strict=True
            ):
                kick = self._inputs.random(WHEELS, day).uniform(-wheels.size, wheels.size, 3)
                found.append(Manoeuvre(float(np.round(start)), kick * (self._key == "truth")))
        inside = sorted(
            (m for m in found if edges[0] <= m.seconds < edges[1]), key=lambda m: m.seconds
        )
        if len({each.seconds for each in inside}) < len(inside):
            raise self._error("manoeuvres", "two manoeuvres are at the same time. Make them one.")
        return tuple(inside)

    def _plug_in(self, index: int, given: PlugInSettings) -> Force:
        key = f"{self._key}.forces.{index}"
        if ":" not in given.name and given.name not in plugins.installed(_FORCE_PLUG_INS):
            raise self._scenario.error(
                key, f'"{given.name}" is not an installed force. Name it as module:Class.'
            )
        kind = self._inputs.plug_in(key, given.name, _FORCE_PLUG_INS)
        if not (inspect.isclass(kind) and issubclass(kind, Force)):
            raise self._scenario.error(
                key, f'"{given.name}" is not a force. Derive it from pod.Force.'
            )
        try:
            return kind(**(given.model_extra or {}))
        except (TypeError, ValueError) as error:
            raise self._scenario.error(key, f"{error}. Give the class's own arguments.") from None

    def _craft(self, name: str) -> float:
        value = getattr(self._inputs.settings.spacecraft, name)
        if value is None:
            raise self._scenario.error(
                f"spacecraft.{name}", "drag or radiation needs this key. Add it."
            )
        return value

    def _bound(self, state: Array, name: str) -> Array:
        if energy(state, self.field.gm) >= 0:
            raise self._error(name, "this needs a closed orbit. Remove it, or correct the state.")
        return state

    def _error(self, name: str, cause: str) -> PodError:
        return self._scenario.error(f"{self._key}.{name}", cause)
