"""The keys of a scenario. Their descriptions make the JSON Schema and docs/keys.md."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from pod.environment.constants import DAY
from pod.scenario.estimator_settings import Count, EstimatorSettings
from pod.scenario.force_settings import ForceSettings
from pod.scenario.product_settings import AerobrakingSettings, MappingSettings
from pod.scenario.quantities import (
    RIGHT_ANGLE,
    THREE,
    Angle,
    Duration,
    Flag,
    Length,
    NotNegative,
    Number,
    Speed,
    Table,
    Time,
    Whole,
    Words,
    quantity,
)
from pod.scenario.spacecraft_settings import SpacecraftSettings
from pod.scenario.tracking_settings import EarthSettings, StationSettings, TrackingSettings

FORMAT = 1
MAX_ARCS = 100_000


class OrbitSettings(Table):
    epoch: Time | None = Field(
        default=None,
        description="The start of the first arc. With an ephemeris, it is by default that file's "
        "start.",
    )
    periapsis_altitude: Length | None = Field(
        default=None, description="The lowest altitude of the osculating ellipse."
    )
    apoapsis_altitude: Length | None = Field(
        default=None, description="The highest altitude of the osculating ellipse."
    )
    inclination: Annotated[float, quantity("rad", "deg", 0.0, 2 * RIGHT_ANGLE)] | None = Field(
        default=None, description="The angle between the orbit and the equator of Venus."
    )
    node: Angle | None = Field(
        default=None,
        description="The ascending node on that equator, counted from the equator's own node on "
        "the ICRF equator.",
    )
    argument_of_periapsis: Angle | None = Field(
        default=None, description="The angle from the node to the periapsis."
    )
    mean_anomaly: Angle | None = Field(default=None, description="The mean anomaly at the epoch.")
    position: Annotated[list[Length], THREE] | None = Field(
        default=None, description="Venus-centred, in ICRF axes."
    )
    velocity: Annotated[list[Speed], THREE] | None = Field(
        default=None, description="Venus-centred, in ICRF axes."
    )
    ephemeris: str | None = Field(
        default=None, description="An OEM or an SPK, from which every arc takes its initial state."
    )
    target: Whole | None = Field(
        default=None, description="The NAIF number of the spacecraft, if the SPK has several."
    )


ORBIT_FORMS = {
    "elements": (
        *("periapsis_altitude", "apoapsis_altitude", "inclination"),
        *("node", "argument_of_periapsis", "mean_anomaly"),
    ),
    "a state": ("position", "velocity"),
    "an ephemeris": ("ephemeris", "target"),
}


class ArcSettings(Table):
    count: Annotated[Count, Field(le=MAX_ARCS)] = Field(
        default=1, description="The number of arcs."
    )
    length: Annotated[float, quantity("s", "d", 60.0, 400 * DAY)] = Field(
        description="The length of each arc."
    )
    spacing: Duration | None = Field(
        default=None,
        description="The time from one arc's start to the next. By default it is their length, so "
        "that they meet.",
    )
    trim: Flag = Field(
        default=True,
        description="Whether each simulated arc starts back at the first altitudes. If false, the "
        "truth is one free flight.",
    )
    linked: Flag = Field(
        default=False,
        description="Whether arcs that meet are parts of one orbit. A simulated truth is then one "
        "flight, and trim keeps it in its band by burns.",
    )
    band: Annotated[Number, Field(ge=0.005, le=0.5)] = Field(
        default=0.05,
        description="For linked arcs: the share of its altitude by which an apsis may drift before "
        "it is trimmed. The default is assumed.",
    )
    only: tuple[Annotated[list[Count], Field(min_length=2, max_length=2)], ...] = Field(
        default=(),
        description="Ranges of arc numbers to use, such as [[1, 15], [50, 70]]. By default all "
        "are used.",
    )
    segments: Annotated[Count, Field(le=1000)] = Field(
        default=1,
        description="The number of a priori states in each arc, for a reference trajectory in "
        "pieces.",
    )

    @property
    def meet(self) -> bool:
        return self.count > 1 and abs((self.spacing or self.length) - self.length) <= 1e-6

    @property
    def are_linked(self) -> bool:
        return self.linked and self.meet


class StartingErrors(Table):
    position: Annotated[float, quantity("m", low=0.0)] = Field(
        default=100.0, description="On each axis of each arc's initial state."
    )
    velocity: Annotated[float, quantity("m/s", low=0.0)] = Field(
        default=0.1, description="On each axis of each arc's initial state."
    )
    gravity: NotNegative = Field(
        default=1.0,
        description="Of each solved term, in units of the field's own sigma, or of 1e-9 where it "
        "has none. Kaula's rule caps that sigma.",
    )
    unsolved_gravity: NotNegative | None = Field(
        default=None,
        description="Of each term above the degree that a fit reports, in the same units. By "
        "default it is 1 for a fit that solves gravity. 0 makes the study idealised.",
    )
    k2: NotNegative = Field(default=0.05, description="Of the Love number.")
    phase_lag: Annotated[float, quantity("rad", "deg", 0.0)] = Field(
        default=math.radians(0.5), description="Of the lag."
    )
    burns: NotNegative = Field(
        default=0.01,
        description="Of each burn that trims linked arcs, on each axis, as a share of its size.",
    )
    figures: Annotated[Whole, Field(ge=3, le=17)] | None = Field(
        default=None, description="Rounds the initial states to so many figures."
    )

    def of_shared(self, field_sigmas: Any) -> dict[str, Any]:
        """Sigmas by parameter. Their order fixes which random numbers each gets."""
        return {"k2": self.k2, "phase_lag": self.phase_lag, "gravity": self.gravity * field_sigmas}


class IntegratorSettings(Table):
    step_factor: Annotated[Number, Field(ge=0.05, le=4)] = Field(
        default=1.0, description="Multiplies the length of every step."
    )


class Settings(Table):
    format: Literal[1] = Field(default=1, description="The version of the file's layout.")
    name: str = Field(
        default="", description="The study's title in reports. By default it is the file's name."
    )
    description: str = Field(
        default="", description="One line about the study. It is not inherited under another name."
    )
    seed: Annotated[Whole, Field(ge=0)] = Field(
        default=1,
        description="Fixes the noise, the starting errors, the wheel off-loadings and the air's "
        "variability.",
    )
    search_path: Words = Field(
        max_length=100,
        default=(),
        description="More folders in which to look for data files and Python modules, from the "
        "scenario's own.",
    )
    kernels: Words = Field(
        default=(), description="SPICE kernels to load over the planets of DE440."
    )
    orbit: OrbitSettings = Field(
        description="Where the spacecraft starts: six elements, or a position and a velocity, or "
        "an ephemeris."
    )
    arcs: ArcSettings | None = Field(
        default=None,
        description="How the study is cut into arcs, each of which is fitted with its own initial "
        "state.",
    )
    spacecraft: SpacecraftSettings = Field(
        default_factory=SpacecraftSettings, description="A sphere, or a set of plates."
    )
    earth: EarthSettings = Field(
        default_factory=EarthSettings, description="How the Earth turns and how its stations move."
    )
    stations: dict[str, StationSettings] = Field(
        max_length=1000,
        default_factory=dict,
        description="Antennas of your own, or other names for known ones, each under its name.",
    )
    truth: ForceSettings | None = Field(
        default=None, description="The forces that really act. One that is not listed is off."
    )
    model: ForceSettings = Field(
        default_factory=ForceSettings,
        description="What the analyst believes, where it differs from the truth. With a tracking "
        "file, all the forces.",
    )
    tracking: TrackingSettings = Field(
        default_factory=TrackingSettings,
        description="The schedule and the noise of simulated tracking, or the files of real "
        "tracking.",
    )
    starting_errors: StartingErrors = Field(
        default_factory=StartingErrors,
        description="How wrong a simulation's a priori values are, as sigmas. All the defaults "
        "are assumed.",
    )
    aerobraking: AerobrakingSettings | None = Field(
        default=None, description="The campaign that pod aerobrake flies."
    )
    mapping: MappingSettings = Field(
        default_factory=MappingSettings, description="The gravity map that pod map makes."
    )
    integrator: IntegratorSettings = Field(
        default_factory=IntegratorSettings, description="The accuracy of the orbit's integration."
    )
    estimation: EstimatorSettings = Field(
        default_factory=EstimatorSettings,
        description="What all the estimators share. It has the same keys as one of them.",
    )
    estimators: dict[str, EstimatorSettings] = Field(
        max_length=100,
        default_factory=dict,
        description="The fits to make, each under a name of your choice.",
    )

    @property
    def flies_free(self) -> bool:
        return self.arcs is not None and not self.arcs.trim

    def relativity_of(self, forces: ForceSettings) -> bool | str:
        """Real tracking has it, unless the scenario says otherwise."""
        return bool(self.tracking.file) if forces.relativity is None else forces.relativity
