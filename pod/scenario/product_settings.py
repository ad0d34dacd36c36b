"""The keys of [aerobraking] and [mapping]."""

import math
from typing import Annotated, Literal

from pydantic import Field

from pod.environment.constants import YEAR
from pod.scenario.estimator_settings import Count
from pod.scenario.force_settings import LowerCase
from pod.scenario.quantities import (
    RIGHT_ANGLE,
    Angle,
    Duration,
    Number,
    Positive,
    Size,
    Table,
    quantity,
)

Latitude = Annotated[float, quantity("rad", "deg", -RIGHT_ANGLE * 8 / 9, RIGHT_ANGLE * 8 / 9)]
Arc = Annotated[float, quantity("rad", "deg", math.radians(0.5), 2 * RIGHT_ANGLE)]
Cell = Annotated[float, quantity("rad", "deg", math.radians(1), math.radians(10))]


class WalkIn(Table):
    steps: Annotated[Count, Field(le=100)] = 4
    orbits: Count = 5
    factor: Annotated[Number, Field(gt=1)] = 1.7


class WalkOut(Table):
    apoapsis: Size
    factor: Annotated[Positive, Field(le=1)] = 0.5


class AerobrakingSettings(Table):
    quantity: Annotated[Literal["density", "dynamic_pressure", "heat_flux"], LowerCase]
    corridor: Annotated[list[str], Field(min_length=2, max_length=2)]
    limit: str
    final_apoapsis: Size
    final_periapsis: Size
    walk_in: WalkIn = Field(default_factory=WalkIn)
    walk_out: WalkOut | None = None
    memory: Count = 5
    longest: Duration = 2 * YEAR
    runs: Annotated[Count, Field(le=100_000)] = 20
    risk: Annotated[Positive, Field(lt=1)] = 0.01


class MappingSettings(Table):
    latitudes: tuple[Latitude, Latitude] = (math.radians(-30), math.radians(60))
    cell: Cell = math.radians(2)
    patches: Annotated[Count, Field(ge=4, le=36)] = 9
    overlap: Angle = math.radians(10)
    highest: Size = 4e6
    earth_angle: Arc = RIGHT_ANGLE
    orbits: Count | None = None
    model_error: Annotated[float, quantity("m/s2", low=1e-12)] = 5e-5
    prior: Size = 400.0
    correlation: Arc = math.radians(6)
    topography: str = "VenusTopo180.txt"
