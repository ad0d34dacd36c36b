"""The keys of [tracking], [earth] and [stations]."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pod.environment.constants import DAY, VENUS_RADIUS
from pod.scenario.force_settings import LowerCase
from pod.scenario.quantities import (
    RIGHT_ANGLE,
    THREE,
    Flag,
    Length,
    NotNegative,
    Number,
    Positive,
    Table,
    Time,
    Whole,
    Words,
    quantity,
)
from pod.tracking.observations import LINKS

MAX_LANDMARKS = 100_000
NO_OCCULTATION = f"{-VENUS_RADIUS / 1e3:g} km"  # the centre of Venus

_LINKS = {link.lower(): link for link in LINKS}
Link = Annotated[
    Literal[LINKS],  # type: ignore[valid-type]
    BeforeValidator(lambda word: _LINKS.get(str(word).lower().replace(" ", ""), word)),
]
Noise = Annotated[float, quantity("m/s", "mm/s", 0.0)]


class EarthSettings(Table):
    orientation: str | None = Field(
        default=None,
        description="An IERS file of UT1 and the pole, in the layout of finals2000A or of C04. By "
        "default they are from astropy's tables.",
    )
    zero_after: Time | None = Field(
        default=None,
        description="From this date on, UT1 − UTC and the pole are taken as zero. A simulation "
        "does so past the end of the table, and pod simulate writes that date here.",
    )
    ut1_minus_utc: Annotated[float, quantity("s", low=-100.0, high=100.0)] | None = Field(
        default=None, description="A fixed value in place of the IERS table."
    )
    polar_motion: (
        Annotated[
            list[Annotated[float, quantity("rad", "arcsec", -1e-4, 1e-4)]],
            Field(min_length=2, max_length=2),
        ]
        | None
    ) = Field(default=None, description="Fixed x and y in place of the IERS table.")
    plate_motion: Flag = Field(
        default=True, description="Whether the stations drift with their tectonic plates."
    )
    tides: Flag | None = Field(
        default=None,
        description="Whether the stations move with the solid Earth tide. By default they do with "
        "a tracking file, and not in a simulation.",
    )


class StationSettings(Table):
    position: Annotated[list[Length], THREE] | None = Field(
        default=None, description="x, y and z in the ITRF."
    )
    velocity: Annotated[list[Annotated[float, quantity("m/yr", low=-1, high=1)]], THREE] = Field(
        default=[0.0] * 3, description="Its drift in the ITRF."
    )
    year: Number = Field(default=2000.0, description="The date of that position.")
    naif_id: Whole | None = Field(
        default=None,
        description="The number of a station in one of the kernels, in place of a position.",
    )
    alias: Words = Field(default=(), description="Other names that tracking files may have for it.")


class NoiseSettings(Table):
    sigma: Annotated[float, quantity("m/s", "mm/s", 1e-9)] | None = Field(
        default=None, description="One white sigma for every count, in place of the sources below."
    )
    loop_snr_db: Annotated[Number, Field(ge=-10, le=300)] = Field(
        default=30.0, description="The receiver's signal-to-noise ratio. The default is assumed."
    )
    troposphere: Noise = Field(
        default=2.27e-5,
        description="The troposphere's yearly mean noise, at the zenith for a count of 10 s.",
    )
    seasonal: Annotated[NotNegative, Field(le=1)] = Field(
        default=0.5, description="Its swing through the year, as a fraction."
    )
    plasma: NotNegative = Field(
        default=1.0, description="Multiplies the noise of the solar plasma."
    )
    leg_correlation: Annotated[NotNegative, Field(le=1)] = Field(
        default=0.0, description="Between the plasma on the way up and on the way down."
    )
    floor: Noise = Field(default=0.0, description="White noise from any other cause.")
    spectrum: Annotated[Literal["white", "kolmogorov"], LowerCase] = Field(
        default="white", description="Of the plasma and the troposphere."
    )
    add: Flag = Field(
        default=True, description="If false, the data are clean but keep their sigmas."
    )


class RangeSettings(Table):
    interval: Annotated[float, quantity("s", "min", 1.0, DAY)] = Field(
        default=300.0, description="The time between simulated ranges."
    )
    sigma: Annotated[float, quantity("m", low=1e-6)] = Field(
        default=1.0, description="The white noise of each range. The default is assumed."
    )
    bias: Annotated[float, quantity("m", low=0.0)] | None = Field(
        default=None,
        description="The sigma of each pass's bias. It is assumed to be 2 m in a simulation, and "
        "1 km for files.",
    )
    ambiguity: Annotated[float, quantity("m", "km", 1e3)] | None = Field(
        default=None,
        description="Simulated ranges are known only to whole multiples of this. By default they "
        "are whole.",
    )


class TiePointSettings(Table):
    landmarks: Annotated[Whole, Field(ge=1, le=MAX_LANDMARKS)] = Field(
        default=3000, description="How many places, each seen at least twice, are simulated."
    )
    look_angle: Annotated[float, quantity("rad", "deg", 0.01, 1.3)] = Field(
        default=math.radians(30), description="From the nadir, to the right of the track."
    )
    swath: Annotated[float, quantity("m", "km", 100.0, 3e5)] = Field(
        default=14e3, description="The width of the ground that the radar sees."
    )
    range_sigma: Annotated[float, quantity("m", low=1e-3)] = Field(
        default=3.0, description="The white noise of a sighting's range."
    )
    rate_sigma: Annotated[float, quantity("m/s", low=1e-5)] = Field(
        default=0.19, description="The white noise of a sighting's range rate."
    )
    bias: Annotated[float, quantity("m", low=0.0)] = Field(
        default=10.0, description="The sigma of each arc's range bias, for the air below."
    )
    place: Annotated[float, quantity("m", "km", 1e-3, 5e3)] = Field(
        default=1e3, description="The sigma of a landmark's a priori place, on each axis."
    )
    wrong_matches: Annotated[NotNegative, Field(le=0.3)] = Field(
        default=0.0, description="The share of simulated sightings that are of a place nearby."
    )
    file: str | None = Field(
        default=None, description="With tracking files: the table of the sightings."
    )

    @property
    def sigmas(self) -> tuple[float, float]:
        return self.range_sigma, self.rate_sigma


class ObservableSettings(Table):
    name: str = Field(description="module:Class, or an installed name.")
    sigma: Positive = Field(description="The white noise of each value, in SI.")
    interval: Annotated[float, quantity("s", "min", 1.0, DAY)] = Field(
        default=300.0, description="The time between simulated values."
    )
    file: str | None = Field(
        default=None,
        description="With tracking files: a table of its values, with the columns time_utc, "
        "station, value and optionally sigma.",
    )
    options: dict[str, Any] = Field(default_factory=dict, description="The class's arguments.")
    true_options: dict[str, Any] = Field(
        default_factory=dict, description="Those that are otherwise in a simulation's truth."
    )


def _names(given: Any) -> Any:
    """One or several, as words or as numbers."""
    names = given if isinstance(given, list | tuple) else [given]
    return [str(each) if type(each) is int else each for each in names]


class Selection(Table):
    links: tuple[Link, ...] = Field(default=(), description="By default, all.")
    stations: Words = Field(default=(), description="The receivers. By default, all.")
    three_way: Flag = Field(
        default=True,
        description="Whether to use counts that one station sent and another received.",
    )
    spacecraft: Annotated[
        tuple[str, ...], BeforeValidator(_names, json_schema_input_type=list[str | int] | str | int)
    ] = Field(
        default=(),
        description="The names or the numbers that the files have for it. It is needed if they "
        "have several.",
    )
    channels: tuple[Whole, ...] = Field(
        default=(), description="Receiver channels. By default, the lowest that has each count."
    )
    degraded: Flag = Field(
        default=False, description="Whether to use counts that a TDM flags as degraded."
    )


class TrackingSettings(Table):
    stations: Annotated[Words, Field(min_length=1, max_length=100)] = Field(
        default=("Cebreros",),
        description="Each has one pass a day, centred on the transit of Venus. Where two overlap, "
        "the one that sees Venus higher counts.",
    )
    pass_length: Annotated[float, quantity("s", "h", 1.0, DAY)] = Field(
        default=3.5 * 3600, description="The length of each pass."
    )
    count_time: Annotated[float, quantity("s", low=0.1, high=3600.0)] = Field(
        default=10.0,
        description="The length of each Doppler count. With files, it serves for those that do "
        "not tell it.",
    )
    link: Link = Field(
        default="X/X",
        description="The uplink and the downlink. A sum of links is combined so as to cancel "
        "plasma.",
    )
    elevation_mask: Annotated[float, quantity("rad", "deg", -RIGHT_ANGLE, RIGHT_ANGLE)] = Field(
        default=math.radians(10),
        description="There are no counts while Venus is below this elevation at either station.",
    )
    sun_angle: Annotated[float, quantity("rad", "deg", 0.0, 2 * RIGHT_ANGLE)] = Field(
        default=math.radians(15),
        description="There are no counts while Venus is behind the Sun and this close to it.",
    )
    occultation_altitude: Length | None = Field(
        default=None,
        description="There are no counts while the ray passes below this altitude. By default it "
        "is 120 km with a tracking file, and zero in a simulation.",
    )
    zenith_delay: Annotated[float, quantity("m", low=0.0, high=10.0)] | None = Field(
        default=None,
        description="A constant delay of the troposphere; zero is vacuum. By default a tracking "
        "file has a standard troposphere wherever no card covers it, and a simulation "
        "has none.",
    )
    media: Words = Field(
        default=(), description="Files of the DSN's troposphere and ionosphere cards."
    )
    noise: NoiseSettings | None = Field(
        default=None,
        description="The noise of the counts. With files, it gives a sigma to counts that have "
        "none.",
    )
    range: RangeSettings | None = Field(
        default=None,
        description="Two-way range, beside the Doppler. It is simulated, or taken from the files.",
    )
    tie_points: TiePointSettings | None = Field(
        default=None,
        description="The radar's sightings of landmarks. They are simulated, or read from a file. "
        "All the defaults are assumed.",
    )
    observables: dict[str, ObservableSettings] = Field(
        max_length=100,
        default_factory=dict,
        description="Observables of your own, in Python, each under a name of your choice.",
    )
    file: Words = Field(default=(), description="Tracking files, in place of a simulation.")
    origin: str = Field(
        default="", description="A sentence on where those files are from, for the report."
    )
    range_rate: Annotated[Literal["half", "round-trip"], LowerCase] = Field(
        default="half",
        description="Whether the files give half the rate of the round trip, or the whole.",
    )
    select: Selection = Field(
        default_factory=Selection, description="Which counts of the files to use."
    )
