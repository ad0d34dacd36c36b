"""The kinds of value that a scenario holds."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from pydantic.fields import FieldInfo

from pod.environment.constants import YEAR
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.formats import units
from pod.formats.text import parse_number
from pod.scenario.python_values import plain

_QUANTITY = re.compile(r"\s*([+−-]?[\d.,]+(?:[eEdD][+−-]?\d+)?)\s*(.*?)\s*")
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_LARGEST = 1e30
MAX_ITEMS = 10_000  # of a list or a table that has no limit of its own


def parse_quantity(value: Any, unit: str, example: str = "") -> float:
    """A string such as "220 km", as a number of `unit`."""
    text = str(value)
    found = _QUANTITY.fullmatch(text[:200])
    sample = example or unit
    if found is None:
        raise PodError(f'"{text}" is not a number with a unit. Write it like "1 {sample}".')
    if not found[2]:
        other = f" if it is in {unit}, or with another unit such as {sample}" * (sample != unit)
        raise PodError(f'{text} has no unit. Write it as a string: "{text} {unit}"{other}.')
    if _GROUPED.fullmatch(found[1]):
        raise PodError(f'in "{text}" the comma could be decimal or for thousands. Leave it out.')
    number = parse_number(found[1].replace(",", "."))
    if number is None or abs(number) > _LARGEST:
        raise PodError(f'"{found[1]}" is not a number of a sensible size. Correct it.')
    return number * units.factor(found[2], unit)


def parse_argument(
    value: Any, name: str, unit: str, example: str, low: float = -_LARGEST, high: float = _LARGEST
) -> float:
    """A quantity given as a flag, or from Python, where a plain number is in `unit`."""
    try:
        value = plain(value)
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return _checked(unit, example, low, high)(f"{value!r} {unit}" if is_number else value)
    except (ValueError, PodError) as error:
        raise PodError(f"{name}: {error}") from None


def parse_duration(value: Any, name: str, signed: bool = False) -> float:
    return parse_argument(value, name, "s", "h", -300 * YEAR if signed else 1e-6, 300 * YEAR)


def _checked(unit: str, example: str, low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        try:
            number = parse_quantity(value, unit, example)
        except PodError as error:
            raise ValueError(str(error)) from None
        if low <= number <= high:
            return number
        word, limit = ("at least", low) if number < low else ("at most", high)
        bound = f"{word} {limit / units.factor(example, unit):.6g} {example}"
        raise ValueError(
            f'"{value}" is out of range. Make it {"above zero" if limit == TINY else bound}.'
        )

    return parse


@dataclass(frozen=True)
class Quantity:
    """Marks a float that is written with a unit, such as `example`, and is held in `unit`."""

    unit: str
    example: str
    low: float
    high: float

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        validator = PlainValidator(_checked(self.unit, self.example, self.low, self.high))
        return validator.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        written = {"type": "string", "pattern": r"\d.*[^\d\s.]", "examples": [f"1 {self.example}"]}
        return written | {"x-unit": self.example, "x-held-in": self.unit}

    @property
    def si_unit(self) -> str:
        return {"h": "s", "m/yr": "m/s"}.get(self.unit, self.unit)


def quantity(unit: str, example: str = "", low: float = -_LARGEST, high: float = _LARGEST) -> Any:
    return Quantity(unit, example or unit, low, high)


def _epoch(value: Any) -> Epoch:
    try:
        return Epoch.parse(str(plain(value)))
    except (PodError, OverflowError) as error:
        raise ValueError(str(error)) from None


TINY = 1e-30
RIGHT_ANGLE = 1.5707963267948968

Time = Annotated[
    Epoch,
    PlainValidator(_epoch),
    WithJsonSchema({"type": "string", "format": "epoch", "examples": ["2035-11-01T00:00:00 TDB"]}),
]
Length = Annotated[float, quantity("m", "km")]
Size = Annotated[float, quantity("m", "km", TINY)]
Speed = Annotated[float, quantity("m/s")]
Angle = Annotated[float, quantity("rad", "deg")]
Duration = Annotated[float, quantity("s", "h", 1e-3, 100 * YEAR)]
Delay = Annotated[float, quantity("s", "h", 0.0, YEAR)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Words = Annotated[
    tuple[str, ...],
    BeforeValidator(
        lambda v: [v] if isinstance(v, str) else v, json_schema_input_type=list[str] | str
    ),
]
THREE = Field(min_length=3, max_length=3)


class Table(BaseModel):
    """A TOML table. Where a key is no flag, `false` leaves it out and `true` is an empty table."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _switches(cls, given: Any) -> Any:
        if given is True:
            return {}
        if not isinstance(given, dict):
            return given
        is_open, kept = cls.model_config["extra"] == "allow", {}
        for key, value in given.items():
            field = cls.model_fields.get(key)
            if isinstance(value, list | dict) and field and len(value) > (most := _limit(field)):
                raise ValueError(
                    f"{key} has {len(value):,} entries, and the limit is {most:,}. Give fewer."
                )
            if value is not False or (_takes_false(field) if field else not is_open):
                kept[key] = value
        return kept


def parts_of(annotation: Any) -> Iterator[Any]:
    """Each type, literal value and marker that a key's annotation is made of."""
    if isinstance(annotation, FieldInfo):
        inner = [annotation.annotation, *annotation.metadata]
    else:
        inner = list(get_args(annotation))
        yield annotation
    for each in inner:
        yield from parts_of(each)


def _takes_false(field: FieldInfo) -> bool:
    is_container = get_origin(field.annotation) in (dict, list, tuple)
    return not is_container and any(each is bool or each is False for each in parts_of(field))


def _limit(field: FieldInfo) -> int:
    own = (each.max_length for each in field.metadata if hasattr(each, "max_length"))
    return next(own, MAX_ITEMS)
