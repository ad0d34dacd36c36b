"""The keys of [estimation] and of each of [estimators]."""

import math
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from pod.estimation.methods import DEFAULT
from pod.scenario.force_settings import Degree, ForceSettings, LowerCase
from pod.scenario.quantities import (
    TINY,
    Delay,
    Duration,
    Flag,
    Length,
    Number,
    Positive,
    Size,
    Table,
    Whole,
    quantity,
)

Count = Annotated[Whole, Field(ge=1)]
Interval = Annotated[Literal["mission", "arc", "day", "orbit"], LowerCase]
SpeedSigma = Annotated[float, quantity("m/s", low=TINY)]


class Estimate(Table):
    per: Annotated[Literal["arc", "mission"], LowerCase] | None = Field(
        default=None, description="Whether each arc has its own value, or all share one."
    )


class StateEstimate(Table):
    position: Size | None = Field(default=None, description="The prior sigma on each axis.")
    velocity: SpeedSigma | None = Field(default=None, description="The prior sigma on each axis.")


class ManoeuvreEstimate(Table):
    sigma: SpeedSigma | None = Field(default=None, description="The prior sigma on each axis.")


class DragEstimate(Table):
    per: Interval = Field(default="arc", description="How often it has a new value.")
    sigma: Positive | None = Field(default=None, description="The prior sigma.")
    correlation_time: Delay = Field(
        default=0.0,
        description="Makes the values a Gauss–Markov process. At zero they are independent.",
    )


class RateEstimate(Estimate):
    sigma: Annotated[float, quantity("1/s", "1/d", TINY)] | None = Field(
        default=None, description="The prior sigma."
    )


class DragTermEstimate(Estimate):
    sigma: Positive = Field(default=0.5, description="The prior sigma.")


class LogDensityEstimate(Estimate):
    sigma: Positive = Field(
        default=0.3, description="The prior sigma. For a trend it is that of the level."
    )


class ShapeEstimate(Table):
    per: Interval = Field(default="orbit", description="How often it has new values.")
    sigma: Positive = Field(default=0.03, description="The prior sigma. The default is assumed.")


class CorrectionEstimate(Table):
    sigma: Positive = Field(default=1.0, description="Multiplies all its priors.")
    degree: Annotated[Whole, Field(ge=0, le=12)] = Field(
        default=6,
        description="Of the harmonics by which it changes with altitude. Its level goes to twice "
        "this.",
    )
    altitudes: Annotated[list[Length], Field(min_length=1, max_length=20)] | None = Field(
        default=None,
        description="Its knots. By default they are 190, 230, 270, 320, 400 and 560 km for a "
        "periapsis of 220 km.",
    )
    drift: Annotated[float, quantity("s", "d", 10 * 86_400.0)] | Literal[False] = Field(
        default=120 * 86_400.0,
        description="About how far apart its dates are. false makes it constant.",
    )


class NoiseModelSettings(Table):
    coloured: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        default=None,
        description="The share of the variance that has Kolmogorov's spectrum. By default there "
        "is none.",
    )
    learn: Flag | None = Field(
        default=None,
        description="Whether the fit learns that share and the noise's level. By default only "
        "adaptive does.",
    )


class PeriodicEstimate(Table):
    per: Interval = Field(default="day", description="How often they have new values.")
    sigma: Annotated[float, quantity("m/s2", low=TINY)] | None = Field(
        default=None, description="The prior sigma."
    )


class SharedEstimate(Estimate):
    sigma: Positive | None = Field(default=None, description="The prior sigma.")
    consider: Flag = Field(
        default=False,
        description="If true, it keeps its value, but its sigma enters the covariance.",
    )


class BandEstimate(SharedEstimate):
    edges: list[Length] | None = Field(
        max_length=100, default=None, description="The altitudes between the bands."
    )
    additive: Flag = Field(
        default=False,
        description="Add each factor less one to the drag scale, instead of multiplying.",
    )


class GmEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("m3/s2", "km3/s2", TINY)] | None = Field(
        default=None, description="The prior sigma."
    )


class LagEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("rad", "deg", TINY)] | None = Field(
        default=None, description="The prior sigma."
    )


class DayEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("s", "d", TINY)] | None = Field(
        default=None, description="The prior sigma."
    )


class DayVariationEstimate(Table):
    sigma: Annotated[float, quantity("s", "min", TINY, 86_400.0)] = Field(
        default=180.0, description="The prior sigma. The default is assumed."
    )
    correlation_time: Delay = Field(
        default=30 * 86_400.0, description="Of that prior, which is a Gauss–Markov process."
    )
    step: Annotated[float, quantity("s", "d", 86_400.0)] = Field(
        default=4 * 86_400.0, description="The time between its values, from orbit.epoch."
    )
    consider: Flag = Field(
        default=False, description="If true, it stays zero, but its sigma enters the covariance."
    )


class PressureEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("Pa", low=TINY)] | None = Field(
        default=None, description="The prior sigma."
    )


class BurnScaleEstimate(Table):
    sigma: Positive = Field(default=0.05, description="The prior sigma. The default is assumed.")


class BurnTurnEstimate(Table):
    sigma: Annotated[float, quantity("rad", "deg", TINY)] = Field(
        default=math.radians(1), description="The prior sigma. The default is assumed."
    )


class BiasEstimate(Estimate):
    sigma: Size | None = Field(default=None, description="The prior sigma.")


class RadarBiasEstimate(Table):
    sigma: Size | None = Field(default=None, description="The prior sigma.")


class IonosphereEstimate(Estimate):
    sigma: Annotated[float, quantity("m", low=TINY)] = Field(
        default=3.0,
        description="The prior sigma of the delay at the zenith at 2295 MHz, and of its change in "
        "12 hours.",
    )


class GravityEstimate(Table):
    degree: Annotated[Degree, Field(ge=2)] = Field(
        description="The highest degree that is reported, and that has the prior below."
    )
    kaula: Positive | bool | None = Field(
        default=None, description="A prior about zero, of this number over n². true is 1.2e-5."
    )
    field_sigmas: Positive | bool | None = Field(
        default=None,
        description="A prior about the model's field, of its own sigmas times this number. true "
        "is 1. If the field has sigmas, it replaces a kaula or a sigma from [estimation].",
    )
    sigma: Positive | None = Field(default=None, description="One prior sigma for every term.")
    consider_degree: Degree = Field(
        default=0,
        description="In a fit that does not carry the whole field, terms above degree and up to "
        "this one are not solved, but their sigmas enter the covariance.",
    )


class Estimates(Table):
    """Any other key is a parameter of one of the model's forces, such as a plug-in's."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, SharedEstimate]

    state: StateEstimate | None = Field(
        default=None,
        description="Each arc's initial position and velocity. It is solved by default.",
    )
    manoeuvres: ManoeuvreEstimate | None = Field(
        default=None,
        description="The three axes of each manoeuvre and wheel off-loading. They are solved by "
        "default, within 1 m/s.",
    )
    drag_scale: DragEstimate | None = Field(
        default=None, description="A factor on the drag. It is solved by default, if there is air."
    )
    drag_rate: RateEstimate | None = Field(default=None, description="The rate of each drag scale.")
    drag_offset: DragTermEstimate | None = Field(
        default=None, description="For each arc, a number added to all its drag scales."
    )
    drag_dipole: DragTermEstimate | None = Field(
        default=None,
        description="For each arc, more drag on one side of the planet, added to the scale.",
    )
    drag_trend: LogDensityEstimate | None = Field(
        default=None, description="For each arc, a cubic in time added to ln ρ."
    )
    drag_tilt: LogDensityEstimate | None = Field(
        default=None, description="For each arc, more air on one side of the planet, added to ln ρ."
    )
    drag_shape: ShapeEstimate | None = Field(
        default=None,
        description="For each pass through thick air, a slope along the track and one with height, "
        "added to ln ρ.",
    )
    density_correction: CorrectionEstimate | None = Field(
        default=None,
        description="A correction to ln ρ that all arcs share. It turns drag_trend on, and takes "
        "the place of band_factors.",
    )
    periodic: PeriodicEstimate | None = Field(
        default=None, description="Once-per-orbit accelerations."
    )
    solar_pressure_scale: SharedEstimate | None = Field(
        default=None, description="A factor on the push of sunlight."
    )
    band_factors: BandEstimate | None = Field(
        default=None,
        description="Factors on the density in bands of altitude, which all arcs share.",
    )
    gm: GmEstimate | None = Field(default=None, description="GM of Venus.")
    gravity: GravityEstimate | None = Field(
        default=None, description="The coefficients of the gravity field."
    )
    k2: SharedEstimate | None = Field(default=None, description="The Love number.")
    phase_lag: LagEstimate | None = Field(default=None, description="The lag of the tide.")
    k3: SharedEstimate | None = Field(default=None, description="The Love number of degree 3.")
    thermal_pressure: PressureEstimate | None = Field(
        default=None, description="The pressure of the thermal tide."
    )
    load_love_number: SharedEstimate | None = Field(
        default=None,
        description="k′₂ of the thermal tide. The data cannot tell it from the pressure, so one of "
        "the two needs a sigma.",
    )
    pole: LagEstimate | None = Field(
        default=None, description="The right ascension and the declination of the pole."
    )
    meridian: LagEstimate | None = Field(
        default=None,
        description="The prime meridian's angle. With the pole and C/MR² and no rotation.epoch, "
        "it is solved by default, within 10°.",
    )
    day: DayEstimate | None = Field(default=None, description="The length of the sidereal day.")
    day_variation: DayVariationEstimate | None = Field(
        default=None,
        description="How much longer than its mean the day is, as time goes on. It is solved by "
        "default, if the truth's day varies.",
    )
    moment_of_inertia: SharedEstimate | None = Field(
        default=None,
        description="C/MR², from the precession. The model's rotation must give a value to start "
        "from.",
    )
    burn_scale: BurnScaleEstimate | None = Field(
        default=None, description="A factor on the thrust of each burn."
    )
    burn_direction: BurnTurnEstimate | None = Field(
        default=None, description="Two small angles by which each burn's thrust is turned."
    )
    range_bias: BiasEstimate | None = Field(
        default=None,
        description="A bias for each pass of range. It is solved by default, within "
        "tracking.range.bias.",
    )
    radar_bias: RadarBiasEstimate | None = Field(
        default=None,
        description="A bias of the radar's ranges in each arc. It is solved by default, within "
        "tracking.tie_points.bias.",
    )
    ionosphere_delay: IonosphereEstimate | None = Field(
        default=None,
        description="The Earth's ionosphere in the Doppler: a level and a steady change, for each "
        "station's day of tracking.",
    )


class EstimatorSettings(Table):
    method: str = Field(
        default=DEFAULT,
        description="least-squares, batch-sequential, kalman, adaptive, or a plug-in.",
    )
    parameters: Estimates = Field(
        default_factory=lambda: Estimates.model_validate({}),
        description="What is solved. true solves a parameter with no prior, a sigma gives it one, "
        "and false fixes it.",
    )
    model: ForceSettings = Field(
        default_factory=ForceSettings, description="Changes to [model], for this estimator alone."
    )
    whole_field: Positive | bool | None = Field(
        default=None,
        description="Whether the gravity terms above the reported degree are solved too, within "
        "the sigmas of the model's field times this number. true is 1. By default they are, unless "
        "a simulation is idealised.",
    )
    fine_air: Flag = Field(
        default=True,
        description="Whether a density_correction also has fine shapes, with priors that are not "
        "learnt. Without them its sigmas are too small.",
    )
    max_iterations: Annotated[Count, Field(le=1000)] = Field(
        default=20, description="After so many, the fit has not converged."
    )
    outlier_sigma: Annotated[Positive, Field(ge=2)] | Literal[False] = Field(
        default=5.0,
        description="A count is rejected beyond so many times the scatter. false keeps every "
        "count.",
    )
    weights: Annotated[Literal["given", "scatter"], LowerCase] | None = Field(
        default=None,
        description="Weigh counts by their given sigmas, or by each pass's scatter. By default, "
        "given if there are any.",
    )
    orbit_samples: Annotated[Whole, Field(ge=0, le=2000)] = Field(
        default=16,
        description="The number of times in each arc at which the orbit's covariance is kept.",
    )
    covariance_only: Flag = Field(
        default=False, description="Give sigmas about the a priori orbit, and fit nothing."
    )
    noise_model: NoiseModelSettings = Field(
        default_factory=NoiseModelSettings,
        description="How the counts' noise is correlated in time.",
    )
    linear_tide: Flag = Field(
        default=True,
        description="Whether a fit of the lag ε takes the tide as linear in k2 cos 2ε and k2 sin "
        "2ε. If not, it may not converge where the lag is poorly measured.",
    )
    find_manoeuvres: Flag = Field(
        default=True,
        description="Whether to look for manoeuvres that the model lacks, and to solve for them.",
    )
    keep_equations: Flag = Field(
        default=True,
        description="Whether pod run writes equations.nc, which pod combine and prior_run need. At "
        "degree 180 it takes up to 5 GB.",
    )
    prior_run: str | None = Field(
        default=None,
        description="A run folder whose data count in this fit too, with all their correlations. "
        "If it has several estimators, name the folder of one, such as RUN/estimators/NAME.",
    )
    on_request: Flag = Field(
        default=False, description="If true, it runs only when --estimator names it."
    )

    keep: tuple[str, ...] = Field(
        default=(), description="For adaptive: parameters whose stated priors it must not change."
    )

    arcs_per_batch: Count = Field(
        default=20, description="For batch-sequential: the size of a batch."
    )
    inflation: Positive = Field(
        default=10.0,
        description="For batch-sequential: multiplies the carried sigmas from one batch to the "
        "next.",
    )
    reset_every: Count = Field(
        default=5,
        description="For batch-sequential: after so many batches the carried sigmas are reset.",
    )
    reset_sigma: Positive = Field(
        default=10.0, description="For batch-sequential: what they are reset to."
    )

    acceleration_noise: Annotated[float, quantity("m2/s3", low=0.0)] = Field(
        default=0.0,
        description="For kalman and adaptive: the spectral density of a white acceleration on "
        "each axis.",
    )
    gravity_noise: Annotated[float, quantity("m2/s3", low=0.0)] = Field(
        default=0.0,
        description="For kalman and adaptive: the same at the surface, for gravity that the model "
        "lacks.",
    )
    batch_length: Annotated[Duration, Field(ge=10)] = Field(
        default=600.0,
        description="For kalman and adaptive: the time over which that noise is a level and a "
        "slope.",
    )

    options: dict[str, Any] = Field(
        default_factory=dict, description="For a plug-in: the arguments of its class."
    )
