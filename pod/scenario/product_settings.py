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
    steps: Annotated[Count, Field(le=100)] = Field(default=4, description="The number of steps.")
    orbits: Count = Field(default=5, description="The orbits in each.")
    factor: Annotated[Number, Field(gt=1)] = Field(
        default=1.7, description="By which each is below the next."
    )


class WalkOut(Table):
    apoapsis: Size = Field(description="It starts below this altitude.")
    factor: Annotated[Positive, Field(le=1)] = Field(
        default=0.5, description="Multiplies the corridor."
    )


class AerobrakingSettings(Table):
    quantity: Annotated[Literal["density", "dynamic_pressure", "heat_flux"], LowerCase] = Field(
        description="What the corridor holds at periapsis."
    )
    corridor: Annotated[list[str], Field(min_length=2, max_length=2)] = Field(
        description="Its lowest and highest values, with their units."
    )
    limit: str = Field(description="The value that must not be passed, with its unit.")
    final_apoapsis: Size = Field(description="The altitude at which the campaign ends.")
    final_periapsis: Size = Field(description="The altitude to which the periapsis is then raised.")
    walk_in: WalkIn = Field(default_factory=WalkIn, description="The steps down into the corridor.")
    walk_out: WalkOut | None = Field(
        default=None, description="A gentler corridor for the last orbits."
    )
    memory: Count = Field(
        default=5, description="The number of past passes that correct the model."
    )
    longest: Duration = Field(
        default=2 * YEAR, description="The campaign is given up after this time."
    )
    runs: Annotated[Count, Field(le=100_000)] = Field(
        default=20, description="The number of campaigns."
    )
    risk: Annotated[Positive, Field(lt=1)] = Field(
        default=0.01,
        description="The chance of passing the limit, for which the margin is worked out.",
    )


class MappingSettings(Table):
    latitudes: Annotated[tuple[Latitude, ...], Field(min_length=2, max_length=2)] = Field(
        default=(math.radians(-30), math.radians(60)),
        description="The southern and the northern edge.",
    )
    cell: Cell = Field(default=math.radians(2), description="The size of a cell.")
    patches: Annotated[Count, Field(ge=4, le=36)] = Field(
        default=9, description="The number of patches in longitude."
    )
    overlap: Angle = Field(default=math.radians(10), description="Between neighbouring patches.")
    highest: Size = Field(default=4e6, description="Counts above this altitude are not used.")
    earth_angle: Arc = Field(
        default=RIGHT_ANGLE,
        description="Passes whose periapsis is further than this from facing the Earth are not "
        "used.",
    )
    orbits: Count | None = Field(
        default=None,
        description="The most passes to use; those that face the Earth come first. By default, "
        "all.",
    )
    model_error: Annotated[float, quantity("m/s2", low=1e-12)] = Field(
        default=5e-5, description="Added to the noise of each acceleration."
    )
    prior: Size = Field(
        default=400.0, description="The prior sigma of the surface layer's thickness."
    )
    correlation: Arc = Field(
        default=math.radians(6), description="The angle over which that prior is correlated."
    )
    topography: str = Field(
        default="VenusTopo180.txt", description="The file of the planet's shape."
    )
