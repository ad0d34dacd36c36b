"""The keys of a scenario. docs/scenarios.md says what each means."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pod.environment.constants import DAY
from pod.scenario.estimator_settings import Count, EstimatorSettings
from pod.scenario.force_settings import ForceSettings, LowerCase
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
    quantity,
)
from pod.scenario.spacecraft_settings import SpacecraftSettings
from pod.tracking.observations import LINKS

FORMAT = 1
MAX_ARCS = 100_000

_LINKS = {link.lower(): link for link in LINKS}
Link = Annotated[
    Literal[LINKS],  # type: ignore[valid-type]
    BeforeValidator(lambda word: _LINKS.get(str(word).lower().replace(" ", ""), word)),
]
Words = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
Noise = Annotated[float, quantity("m/s", "mm/s", 0.0)]


class OrbitSettings(Table):
    epoch: Time | None = None
    periapsis_altitude: Length | None = None
    apoapsis_altitude: Length | None = None
    inclination: Annotated[float, quantity("rad", "deg", 0.0, 2 * RIGHT_ANGLE)] | None = None
    node: Angle | None = None
    argument_of_periapsis: Angle | None = None
    mean_anomaly: Angle | None = None
    position: Annotated[list[Length], THREE] | None = None
    velocity: Annotated[list[Speed], THREE] | None = None
    ephemeris: str | None = None
    target: Whole | None = None


ORBIT_FORMS = {
    "elements": (
        *("periapsis_altitude", "apoapsis_altitude", "inclination"),
        *("node", "argument_of_periapsis", "mean_anomaly"),
    ),
    "a state": ("position", "velocity"),
    "an ephemeris": ("ephemeris", "target"),
}


class ArcSettings(Table):
    count: Annotated[Count, Field(le=MAX_ARCS)] = 1
    length: Annotated[float, quantity("s", "d", 60.0, 400 * DAY)]
    spacing: Duration | None = None
    trim: Flag = True
    only: tuple[Annotated[list[Count], Field(min_length=2, max_length=2)], ...] = ()
    segments: Annotated[Count, Field(le=1000)] = 1


class EarthSettings(Table):
    ut1_minus_utc: Annotated[float, quantity("s", low=-100.0, high=100.0)] | None = None
    polar_motion: (
        Annotated[
            list[Annotated[float, quantity("rad", "arcsec", -1e-4, 1e-4)]],
            Field(min_length=2, max_length=2),
        ]
        | None
    ) = None
    plate_motion: Flag = True
    tides: Flag = False


class StationSettings(Table):
    position: Annotated[list[Length], THREE] | None = None
    velocity: Annotated[list[Annotated[float, quantity("m/yr", low=-1, high=1)]], THREE] = [0.0] * 3
    year: Number = 2000.0
    naif_id: Whole | None = None
    alias: Words = ()


class NoiseSettings(Table):
    sigma: Annotated[float, quantity("m/s", "mm/s", 1e-9)] | None = None
    loop_snr_db: Annotated[Number, Field(ge=-10, le=300)] = 30.0
    troposphere: Noise = 2.27e-5
    seasonal: Annotated[NotNegative, Field(le=1)] = 0.5
    plasma: NotNegative = 1.0
    leg_correlation: Annotated[NotNegative, Field(le=1)] = 0.0
    floor: Noise = 0.0
    spectrum: Annotated[Literal["white", "kolmogorov"], LowerCase] = "white"
    add: Flag = True


class RangeSettings(Table):
    interval: Annotated[float, quantity("s", "min", 1.0, DAY)] = 300.0
    sigma: Annotated[float, quantity("m", low=1e-6)] = 1.0
    bias: Annotated[float, quantity("m", low=0.0)] | None = None
    ambiguity: Annotated[float, quantity("m", "km", 1e3)] | None = None


def _names(given: Any) -> Any:
    """One or several, as words or as numbers."""
    names = given if isinstance(given, list | tuple) else [given]
    return [str(each) if type(each) is int else each for each in names]


class Selection(Table):
    links: tuple[Link, ...] = ()
    stations: Words = ()
    three_way: Flag = True
    spacecraft: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    channels: tuple[Whole, ...] = ()
    degraded: Flag = False


class TrackingSettings(Table):
    stations: Annotated[Words, Field(min_length=1)] = ("Cebreros",)
    pass_length: Annotated[float, quantity("s", "h", 1.0, DAY)] = 3.5 * 3600
    count_time: Annotated[float, quantity("s", low=0.1, high=3600.0)] = 10.0
    link: Link = "X/X"
    elevation_mask: Annotated[float, quantity("rad", "deg", -RIGHT_ANGLE, RIGHT_ANGLE)] = (
        math.radians(10)
    )
    sun_angle: Annotated[float, quantity("rad", "deg", 0.0, 2 * RIGHT_ANGLE)] = math.radians(15)
    occultation_altitude: Length = 0.0
    zenith_delay: Annotated[float, quantity("m", low=0.0, high=10.0)] = 0.0
    media: Words = ()
    noise: NoiseSettings | None = None
    range: RangeSettings | None = None
    file: Words = ()
    origin: str = ""
    range_rate: Annotated[Literal["half", "round-trip"], LowerCase] = "half"
    select: Selection = Field(default_factory=Selection)


class StartingErrors(Table):
    position: Annotated[float, quantity("m", low=0.0)] = 100.0
    velocity: Annotated[float, quantity("m/s", low=0.0)] = 0.1
    gravity: NotNegative = 1.0
    unsolved_gravity: NotNegative = 0.0
    k2: NotNegative = 0.05
    phase_lag: Annotated[float, quantity("rad", "deg", 0.0)] = math.radians(0.5)
    figures: Annotated[Whole, Field(ge=3, le=17)] | None = None

    def of_shared(self, field_sigmas: Any) -> dict[str, Any]:
        """Sigmas by parameter. Their order fixes which random numbers each gets."""
        return {"k2": self.k2, "phase_lag": self.phase_lag, "gravity": self.gravity * field_sigmas}


class IntegratorSettings(Table):
    step_factor: Annotated[Number, Field(ge=0.05, le=4)] = 1.0


class Settings(Table):
    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    seed: Annotated[Whole, Field(ge=0)] = 1
    search_path: Words = ()
    kernels: Words = ()
    orbit: OrbitSettings
    arcs: ArcSettings | None = None
    spacecraft: SpacecraftSettings = Field(default_factory=SpacecraftSettings)
    earth: EarthSettings = Field(default_factory=EarthSettings)
    stations: dict[str, StationSettings] = Field(default_factory=dict)
    truth: ForceSettings | None = None
    model: ForceSettings = Field(default_factory=ForceSettings)
    tracking: TrackingSettings = Field(default_factory=TrackingSettings)
    starting_errors: StartingErrors = Field(default_factory=StartingErrors)
    aerobraking: AerobrakingSettings | None = None
    mapping: MappingSettings = Field(default_factory=MappingSettings)
    integrator: IntegratorSettings = Field(default_factory=IntegratorSettings)
    estimation: EstimatorSettings = Field(default_factory=EstimatorSettings)
    estimators: dict[str, EstimatorSettings] = Field(default_factory=dict)

    @property
    def flies_free(self) -> bool:
        return self.arcs is not None and not self.arcs.trim
