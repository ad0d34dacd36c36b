"""The keys of [estimation] and of each of [estimators]."""

import math
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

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
Interval = Annotated[Literal["arc", "day", "orbit"], LowerCase]
SpeedSigma = Annotated[float, quantity("m/s", low=TINY)]


class StateEstimate(Table):
    position: Size | None = None
    velocity: SpeedSigma | None = None


class ManoeuvreEstimate(Table):
    sigma: SpeedSigma | None = None


class DragEstimate(Table):
    per: Interval = "arc"
    sigma: Positive | None = None
    correlation_time: Delay = 0.0


class RateEstimate(Table):
    sigma: Annotated[float, quantity("1/s", "1/d", TINY)] | None = None


class DragTermEstimate(Table):
    sigma: Positive = 0.5


class LogDensityEstimate(Table):
    sigma: Positive = 0.3


class CorrectionEstimate(Table):
    sigma: Positive = 1.0
    degree: Annotated[Whole, Field(ge=0, le=12)] = 6
    altitudes: Annotated[list[Length], Field(min_length=1, max_length=20)] | None = None
    drift: Annotated[float, quantity("s", "d", 10 * 86_400.0)] | Literal[False] = 120 * 86_400.0


class NoiseModelSettings(Table):
    coloured: Annotated[Number, Field(ge=0, le=1)] | None = None
    learn: Flag | None = None


class PeriodicEstimate(Table):
    per: Interval = "day"
    sigma: Annotated[float, quantity("m/s2", low=TINY)] | None = None


class SharedEstimate(Table):
    sigma: Positive | None = None
    consider: Flag = False


class PlainEstimate(SharedEstimate):
    per: Annotated[Literal["arc", "mission"], LowerCase] | None = None


class BandEstimate(SharedEstimate):
    edges: list[Length] | None = None
    additive: Flag = False


class GmEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("m3/s2", "km3/s2", TINY)] | None = None


class LagEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("rad", "deg", TINY)] | None = None


class DayEstimate(SharedEstimate):
    sigma: Annotated[float, quantity("s", "d", TINY)] | None = None


class BurnScaleEstimate(Table):
    sigma: Positive = 0.05


class BurnTurnEstimate(Table):
    sigma: Annotated[float, quantity("rad", "deg", TINY)] = math.radians(1)


class BiasEstimate(Table):
    sigma: Size | None = None


class IonosphereEstimate(Table):
    sigma: Annotated[float, quantity("m", low=TINY)] = 3.0


class GravityEstimate(Table):
    degree: Annotated[Degree, Field(ge=2)]
    kaula: Positive | bool | None = None
    field_sigmas: Positive | bool | None = None
    sigma: Positive | None = None
    consider_degree: Degree = 0
    consider_draws: Annotated[Whole, Field(ge=0, le=1000)] = 0


class Estimates(Table):
    """Any other key is a parameter of one of the model's forces, such as a plug-in's."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, PlainEstimate]

    state: StateEstimate | None = None
    manoeuvres: ManoeuvreEstimate | None = None
    drag_scale: DragEstimate | None = None
    drag_rate: RateEstimate | None = None
    drag_offset: DragTermEstimate | None = None
    drag_dipole: DragTermEstimate | None = None
    drag_trend: LogDensityEstimate | None = None
    drag_tilt: LogDensityEstimate | None = None
    density_correction: CorrectionEstimate | None = None
    periodic: PeriodicEstimate | None = None
    solar_pressure_scale: PlainEstimate | None = None
    band_factors: BandEstimate | None = None
    gm: GmEstimate | None = None
    gravity: GravityEstimate | None = None
    k2: SharedEstimate | None = None
    phase_lag: LagEstimate | None = None
    pole: LagEstimate | None = None
    day: DayEstimate | None = None
    moment_of_inertia: SharedEstimate | None = None
    burn_scale: BurnScaleEstimate | None = None
    burn_direction: BurnTurnEstimate | None = None
    range_bias: BiasEstimate | None = None
    ionosphere_delay: IonosphereEstimate | None = None


class EstimatorSettings(Table):
    method: str = "least-squares"
    parameters: Estimates = Field(default_factory=lambda: Estimates.model_validate({}))
    model: ForceSettings = Field(default_factory=ForceSettings)
    max_iterations: Annotated[Count, Field(le=1000)] = 20
    outlier_sigma: Annotated[Positive, Field(ge=2)] | Literal[False] = 5.0
    weights: Annotated[Literal["given", "scatter"], LowerCase] | None = None
    orbit_samples: Annotated[Whole, Field(ge=0, le=2000)] = 16
    covariance_only: Flag = False
    noise_model: NoiseModelSettings = Field(default_factory=NoiseModelSettings)
    on_request: Flag = False

    keep: tuple[str, ...] = ()
    field_prior: Flag = False

    arcs_per_batch: Count = 20
    inflation: Positive = 10.0
    reset_every: Count = 5
    reset_sigma: Positive = 10.0

    acceleration_noise: Annotated[float, quantity("m2/s3", low=0.0)] = 0.0
    gravity_noise: Annotated[float, quantity("m2/s3", low=0.0)] = 0.0
    batch_length: Annotated[Duration, Field(ge=10)] = 600.0

    options: dict[str, Any] = Field(default_factory=dict)
