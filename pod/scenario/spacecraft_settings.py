"""The keys of [spacecraft], and of what a model believes of it."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from pod.scenario.quantities import (
    THREE,
    TINY,
    NotNegative,
    Number,
    Positive,
    Table,
    Whole,
    quantity,
)

SPHERE_KEYS = ("area", "drag_coefficient", "reflectivity")
ATTITUDE_KEYS = ("attitude", "attitude_in_passes")
PLATE_KEYS = ("plates", *ATTITUDE_KEYS)


def _has_length(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("this vector is zero, so it has no direction. Give it one.")
    return vector


Direction = Annotated[list[Number], THREE, AfterValidator(_has_length)]
Share = Annotated[NotNegative, Field(le=1)]


class PlateSettings(Table):
    normal: Direction | None = Field(
        default=None, description="The outward normal of a one-sided plate, in the body's axes."
    )
    turns_about: Direction | None = Field(
        default=None,
        description="The axis about which a two-sided plate turns to face the Sun, in the body's "
        "axes.",
    )
    area: Annotated[float, quantity("m2", low=TINY)] = Field(description="The area of one side.")
    specular: Share = Field(
        default=0.0, description="The share of light that it reflects as a mirror does."
    )
    diffuse: Share = Field(
        default=0.0, description="The share of light that it scatters. What is left is absorbed."
    )
    drag_coefficient: Positive | None = Field(
        default=None, description="Its C_D. It is needed if there is an atmosphere."
    )

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if (self.normal is None) == (self.turns_about is None):
            raise ValueError("a plate needs either a normal or turns_about. Give just one of them.")
        if self.specular + self.diffuse > 1 + 1e-12:
            raise ValueError(
                f"specular and diffuse add up to {self.specular + self.diffuse:g}, so the plate "
                "reflects more light than it gets. Make them add up to at most 1."
            )
        return self


class BodySettings(Table):
    mass: Annotated[float, quantity("kg", low=1e-3)] | None = Field(
        default=None, description="The mass at orbit.epoch."
    )
    area: Annotated[float, quantity("m2", low=0.0)] | None = Field(
        default=None, description="The cross-section of a sphere."
    )
    drag_coefficient: Positive | None = Field(default=None, description="C_D of a sphere.")
    reflectivity: NotNegative = Field(
        default=1.4, description="C_R of a sphere. The default is assumed."
    )
    plates: Annotated[tuple[PlateSettings, ...], Field(max_length=200)] = Field(
        default=(), description="Flat plates, in place of a sphere."
    )
    attitude: str = Field(
        default="nadir",
        description="Where the body points: nadir, earth, sun, or the name of a frame in the "
        "kernels.",
    )
    attitude_in_passes: str | None = Field(
        default=None, description="Another attitude, which holds during the scheduled passes."
    )
    antenna_offset: (
        Annotated[list[Annotated[float, quantity("m", low=-100, high=100)]], THREE] | None
    ) = Field(
        default=None,
        description="From the centre of mass to the antenna's phase centre, in the body's axes.",
    )

    def with_changes(self, changes: "BodySettings") -> "BodySettings":
        """Plates take the place of a sphere, and an area that of plates."""
        dropped: tuple[str, ...] = (
            SPHERE_KEYS if changes.plates else () if changes.area is None else PLATE_KEYS
        )
        if self.antenna_offset or changes.antenna_offset:  # it has a use for the attitude
            dropped = tuple(key for key in dropped if key not in ATTITUDE_KEYS)
        kept = (self.model_fields_set & BodySettings.model_fields.keys()).difference(dropped)
        given = {key: getattr(self, key) for key in kept}
        given |= {key: getattr(changes, key) for key in changes.model_fields_set}
        return BodySettings.model_construct(**given)


class SpacecraftSettings(BodySettings):
    name: str = Field(
        default="Spacecraft",
        description="Its name in the files that pod writes. It also chooses among the objects of "
        "an OEM.",
    )
    naif_id: Annotated[Whole, Field(lt=0, gt=-(2**31))] = Field(
        default=-999,
        description="Its number in an SPK that pod writes. It also chooses among ionosphere cards.",
    )
