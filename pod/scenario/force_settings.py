"""The keys of [truth] and [model]."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from pod.atmosphere.flux import FLUX_RANGE
from pod.environment.constants import DAY, YEAR
from pod.gravity.field import MAX_DEGREE
from pod.scenario.quantities import (
    RIGHT_ANGLE,
    THREE,
    TINY,
    Angle,
    Delay,
    Duration,
    Flag,
    Length,
    NotNegative,
    Number,
    Positive,
    Size,
    Speed,
    Table,
    Time,
    Whole,
    quantity,
)
from pod.scenario.spacecraft_settings import BodySettings, Direction

MAX_MANOEUVRES = 100_000

Degree = Annotated[Whole, Field(ge=0, le=MAX_DEGREE)]
Flux = Annotated[Number, Field(ge=FLUX_RANGE[0], le=FLUX_RANGE[1])]
Acceleration = Annotated[float, quantity("m/s2")]
Role = Literal["altitude", "latitude", "local_time", "time", "density", "acceleration"]
LowerCase = BeforeValidator(lambda word: word.lower() if isinstance(word, str) else word)


class Term(Table):
    degree: Annotated[Degree, Field(ge=2)] = Field(description="n.")
    order: Degree = Field(default=0, description="m.")
    C: Number = Field(default=0.0, description="What is added to the cosine coefficient.")
    S: Number = Field(default=0.0, description="What is added to the sine coefficient.")


class GravitySettings(Table):
    field: str | None = Field(default=None, description="MGNP180U, MGNP120P or a file.")
    degree: Degree | None = Field(
        default=None, description="The degree at which the field is cut. By default it is whole."
    )
    fallback: Annotated[Literal["kaula"], LowerCase] | None = Field(
        default=None,
        description="If the named field is not found, use a stand-in that follows Kaula's rule.",
    )
    gm: Annotated[float, quantity("m3/s2", "km3/s2", 3e14, 3.5e14)] | None = Field(
        default=None, description="GM, in place of the field's own."
    )
    radius: Annotated[float, quantity("m", "km", 5.7e6, 6.4e6)] | None = Field(
        default=None, description="The reference radius, in place of the field's own."
    )
    terms: tuple[Term, ...] = Field(
        max_length=300_000, default=(), description="Normalised coefficients to add to the field."
    )


class TideSettings(Table):
    k2: Number = Field(description="The Love number.")
    phase_lag: Angle = Field(default=0.0, description="How far west of the Sun the bulge lies.")
    k3: Number | None = Field(
        default=None, description="The Love number of degree 3. With none, that tide is left out."
    )

    def written(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """k2 and the lag for a scenario file, with any of their values from `changes`."""
        new = self.model_copy(update={k: float(changes[k][0]) for k, _ in self if k in changes})
        return {"k2": new.k2, "phase_lag": f"{new.phase_lag!r} rad"}


class VenusSettings(Table):
    albedo: Annotated[NotNegative, Field(le=1)] = Field(
        default=0.76, description="The Bond albedo."
    )
    emitted_flux: Annotated[float, quantity("W/m2", low=0.0)] = Field(
        default=156.0, description="The heat that it gives off."
    )


class TrendSettings(Table):
    start: Time = Field(description="When the mean flux has its first value.")
    end: Time = Field(description="When the mean flux has its second value.")
    mean: Annotated[list[Flux], Field(min_length=2, max_length=2)] = Field(
        description="The two values, between which it changes linearly."
    )
    amplitude: NotNegative = Field(default=0.0, description="Of a sine on top of the mean.")
    period: Duration = Field(default=27 * 86_400.0, description="Of that sine.")


def _flux_form(value: Any) -> str:
    return (
        "<file>" if isinstance(value, str) else "<trend>" if isinstance(value, dict) else "<number>"
    )


class ProfileSettings(Table):
    altitudes: Annotated[list[Length], Field(min_length=2)] = Field(description="Rising altitudes.")
    factors: list[Positive] = Field(description="One for each altitude.")


class BandSettings(Table):
    edges: list[Length] = Field(max_length=100, description="The altitudes between the bands.")
    factors: list[NotNegative] = Field(description="One for each band, from the lowest up.")


class VariabilitySettings(Table):
    scale: NotNegative = Field(default=1.0, description="Multiplies the scatter.")
    correlation_time: Delay = Field(
        default=0.0, description="How long the air remembers. At zero, each orbit is independent."
    )
    table: str | None = Field(
        default=None,
        description="A file of the scatter against local time, in place of the built-in one.",
    )


class AtmosphereSettings(Table):
    model: str = Field(description="exponential, vira, hedin, table, series, or module:function.")
    density: Annotated[float, quantity("kg/m3", low=0.0)] | None = Field(
        default=None, description="For exponential: the density at the reference altitude."
    )
    altitude: Length | None = Field(
        default=None, description="For exponential: the reference altitude."
    )
    scale_height: Size | None = Field(
        default=None,
        description="For exponential: the height over which the density falls by a factor of e.",
    )
    coefficients: str = Field(
        default="vira", description="For vira: the name of a set of coefficients, or a file."
    )
    f107: (
        Annotated[
            Annotated[Flux, Tag("<number>")]
            | Annotated[str, Tag("<file>")]
            | Annotated[TrendSettings, Tag("<trend>")],
            Discriminator(_flux_form),
        ]
        | None
    ) = Field(
        default=None,
        description="For vira and hedin: the solar flux, as a number, a file of daily values, or "
        "a trend.",
    )
    f107_mean: Flux | None = Field(
        default=None,
        description="For vira and hedin: the 81-day mean, if f107 is a number. By default it "
        "equals f107.",
    )
    polar_blend: Flag = Field(
        default=True, description="For vira: whether to give the poles a single value."
    )
    file: str | None = Field(default=None, description="For table and series: the file.")
    columns: dict[Role, str | Literal[False]] = Field(
        default_factory=dict,
        description="For table and series: the file's own name for each column, "
        "or false for an axis to pass over.",
    )
    units: dict[Role, str] = Field(
        default_factory=dict,
        description="For table and series: the unit of each column, if the file does not give it.",
    )
    above: Annotated[Literal["refuse", "zero", "extrapolate"], LowerCase] = Field(
        default="refuse", description="For table: what to do above its top."
    )
    max_gap: Duration | None = Field(
        default=None,
        description="For series: the longest step to interpolate over. By default, three times "
        "the median step.",
    )
    profile: ProfileSettings | None = Field(
        default=None,
        description="Factors on the density, log-linear between altitudes and held beyond them.",
    )
    bands: BandSettings | None = Field(
        default=None, description="Factors on the density, constant in bands of altitude."
    )
    variability: VariabilitySettings | None = Field(
        default=None,
        description="A random change of the density from orbit to orbit. A model never inherits "
        "it.",
    )
    rotating: Flag = Field(
        default=False,
        description="Whether the air turns with the planet. If not, drag uses the inertial "
        "velocity.",
    )
    rotation_period: Annotated[float, quantity("s", "d", TINY)] | None = Field(
        default=None,
        description="The time in which rotating air goes round westwards, if not with the ground.",
    )


class DragSettings(Table):
    scale: Number = Field(default=1.0, description="The factor at orbit.epoch.")
    rate: Annotated[float, quantity("1/s", "1/d")] = Field(
        default=0.0, description="How fast the factor changes."
    )


class PeriodicSettings(Table):
    sine: Annotated[list[Acceleration], THREE] = Field(
        default=[0.0] * 3, description="Radial, transverse and normal amplitudes."
    )
    cosine: Annotated[list[Acceleration], THREE] = Field(
        default=[0.0] * 3, description="Radial, transverse and normal amplitudes."
    )


class WheelSettings(Table):
    size: Annotated[float, quantity("m/s", "mm/s", 0.0)] = Field(
        default=1e-3, description="Each axis of a kick is uniform within plus or minus this."
    )
    before_pass: Annotated[float, quantity("s", "h", -43_200.0, 86_400.0)] = Field(
        default=3600.0,
        description="How long before the first station's pass it comes. A negative time is inside "
        "the pass.",
    )
    telemetry: Annotated[float, quantity("m/s", "mm/s", 0.0)] | None = Field(
        default=None,
        description="In the truth only: the model knows each kick, with an error of this sigma on "
        "each axis.",
    )


class ManoeuvreSettings(Table):
    epoch: Time = Field(description="When it happens.")
    delta_v: Annotated[list[Speed], THREE] = Field(
        default=[0.0] * 3,
        description="The change of velocity. Leave it at zero to have a fit find it.",
    )
    frame: Annotated[Literal["rtn", "icrf"], LowerCase] = Field(
        default="rtn", description="The axes of delta_v: radial, transverse and normal, or ICRF."
    )
    sigma: Annotated[float, quantity("m/s", low=TINY)] | None = Field(
        default=None,
        description="Its own prior on each axis, in place of that of parameters.manoeuvres. It is "
        "not learnt.",
    )
    count: Annotated[Whole, Field(ge=1, le=MAX_MANOEUVRES)] = Field(
        default=1,
        description="How many times it happens. A fit solves each one apart, starting from the "
        "same delta_v.",
    )
    every: Annotated[float, quantity("s", "h", 60.0, YEAR)] | None = Field(
        default=None, description="The time from one to the next, if count is above 1."
    )

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if (self.count > 1) != (self.every is not None):
            raise ValueError(
                "a manoeuvre that repeats needs both every and a count above 1. Give both, or "
                "neither."
            )
        return self


def _one_by_one(listed: tuple[ManoeuvreSettings, ...]) -> tuple[ManoeuvreSettings, ...]:
    """A manoeuvre that repeats becomes as many single ones."""
    if (count := sum(each.count for each in listed)) > MAX_MANOEUVRES:
        raise ValueError(f"these make {count:,}, and the limit is {MAX_MANOEUVRES:,}. Give fewer.")
    return tuple(
        each.model_copy(
            update={"epoch": each.epoch.plus(k * (each.every or 0.0)), "count": 1, "every": None}
        )
        for each in listed
        for k in range(each.count)
    )


class BurnSettings(Table):
    epoch: Time = Field(description="When it starts.")
    duration: Duration = Field(description="How long it lasts.")
    thrust: Annotated[float, quantity("N", low=TINY)] = Field(description="The engine's force.")
    specific_impulse: Annotated[float, quantity("s", low=1.0)] = Field(
        description="Sets how fast the mass falls."
    )
    direction: Direction = Field(description="The direction of the thrust, at any length.")
    frame: Annotated[Literal["rtn", "icrf"], LowerCase] = Field(
        default="rtn",
        description="The axes of the direction: radial, transverse and normal, which turn with "
        "the orbit, or ICRF.",
    )


class DayVariationSettings(Table):
    wave: Annotated[float, quantity("s", "min", 0.0, DAY)] = Field(
        default=60.0, description="The amplitude of a sine that starts at orbit.epoch."
    )
    period: Annotated[float, quantity("s", "d", 8 * DAY)] = Field(
        default=58.4 * DAY, description="Of that sine."
    )
    sigma: Annotated[float, quantity("s", "min", 0.0, DAY)] = Field(
        default=180.0, description="Of a random part, which is a Gauss–Markov process."
    )
    correlation_time: Annotated[float, quantity("s", "d", DAY)] = Field(
        default=30 * DAY, description="Of that process."
    )


class RotationSettings(Table):
    epoch: Time | None = Field(
        default=None,
        description="The date at which the pole and the meridian have these values. By default it "
        "is J2000.",
    )
    meridian: Angle | None = Field(
        default=None,
        description="The prime meridian's angle W at that epoch. By default it is that of "
        "IAU_VENUS then.",
    )
    right_ascension: Angle | None = Field(
        default=None, description="Of the north pole at that epoch."
    )
    declination: Annotated[float, quantity("rad", "deg", 0.0, RIGHT_ANGLE)] | None = Field(
        default=None, description="Of the north pole at that epoch."
    )
    day: Annotated[float, quantity("s", "d", 200 * 86_400.0, 300 * 86_400.0)] | None = Field(
        default=None, description="The time of one turn against the stars."
    )
    moment_of_inertia: Annotated[Number, Field(ge=0.1, le=0.667)] | None = Field(
        default=None,
        description="C/MR², which sets how fast the pole precesses. With none, the pole stays "
        "fixed.",
    )
    day_variation: DayVariationSettings | None = Field(
        default=None,
        description="In the truth only: the day's length varies. All the defaults are assumed.",
    )


class ThermalTideSettings(Table):
    pressure: Annotated[float, quantity("Pa", low=0.0)] = Field(
        default=100.0,
        description="The normalised (2, 2) term of the surface pressure. The default is assumed.",
    )
    crest: Annotated[float, quantity("h", low=0.0, high=24.0)] = Field(
        default=9.0, description="The local time of one of its two crests. The default is assumed."
    )
    load_love_number: Annotated[Number, Field(ge=-1, le=0)] = Field(
        default=-0.3, description="k′₂, for the ground's yielding under it. The default is assumed."
    )


class PlugInSettings(Table):
    """The other keys are the class's arguments."""

    model_config = ConfigDict(extra="allow")
    name: str = Field(
        description="module:Class, or an installed name. Any other key is an argument of the class."
    )


class ForceSettings(Table):
    gravity: GravitySettings = Field(
        default_factory=GravitySettings,
        description="The gravity field of Venus. By default it is a point mass.",
    )
    third_bodies: tuple[str, ...] = Field(default=(), description="The Sun, and any planets.")
    rotation: RotationSettings = Field(
        default_factory=RotationSettings,
        description="How Venus turns. What is not given is as in a PCK under kernels, or else as "
        "in IAU_VENUS.",
    )
    tides: TideSettings | None = Field(
        default=None, description="The solid tide that the Sun raises."
    )
    thermal_tide: ThermalTideSettings | None = Field(
        default=None, description="The pull of the atmosphere's own tide."
    )
    relativity: Annotated[Literal[True, False, "schwarzschild"], LowerCase] | None = Field(
        default=None,
        description="true is every 1/c² term of the Sun and Venus, in the orbit and in the "
        "signal's path. schwarzschild is only the force of Venus itself. By default "
        "it is true with a tracking file, and false in a simulation.",
    )
    spacecraft: BodySettings = Field(
        default_factory=BodySettings,
        description="What the analyst believes of the spacecraft, where it differs from "
        "[spacecraft].",
    )
    radiation: tuple[Annotated[Literal["solar", "albedo", "infrared"], LowerCase], ...] = Field(
        default=(), description="The kinds of light that push the spacecraft."
    )
    venus: VenusSettings = Field(default_factory=VenusSettings, description="How bright Venus is.")
    atmosphere: AtmosphereSettings | None = Field(
        default=None, description="The density of the air. With none, there is no drag."
    )
    drag: DragSettings = Field(default_factory=DragSettings, description="A factor on the drag.")
    periodic: PeriodicSettings | None = Field(
        default=None, description="An acceleration that goes round once in each orbit."
    )
    wheel_offloading: WheelSettings | None = Field(
        default=None,
        description="A small random kick each day. A model knows its time, but not its size.",
    )
    manoeuvres: Annotated[tuple[ManoeuvreSettings, ...], AfterValidator(_one_by_one)] = Field(
        max_length=MAX_MANOEUVRES, default=(), description="Instant changes of velocity."
    )
    burns: tuple[BurnSettings, ...] = Field(
        default=(), description="Burns that take time and use up mass."
    )
    forces: tuple[PlugInSettings, ...] = Field(
        max_length=100, default=(), description="Forces of your own, in Python."
    )
