"""What an estimator is asked to solve, checked against its method and its model."""

from collections.abc import Iterator, Mapping

from pod.dynamics.burns import Burns
from pod.dynamics.drag import CORRECTIONS
from pod.dynamics.gravitation import MOMENT_OF_INERTIA
from pod.dynamics.plate_radiation import LightOnPlates
from pod.dynamics.radiation import SolarPressure
from pod.dynamics.thermal_tide import ThermalTide
from pod.dynamics.tides import SolarTide, ThirdDegreeTide
from pod.errors import suggest
from pod.gravity.field import GravityField
from pod.parameters import Parameter
from pod.scenario.estimator_settings import Estimates, GravityEstimate
from pod.scenario.solved import Per
from pod.tracking.radar import Radar
from pod.tracking.ranging import RangeSet

Faults = Iterator[tuple[str, str]]  # each a key under the estimator's, and what is wrong with it

ONLY_ONE_PRIOR = "give only one of kaula, sigma and field_sigmas. Set the others to false."

# What a model must have for the parameters that are keys of their own.
_NEEDS: dict[str, str] = {
    name: what
    for what, kinds in {
        "an atmosphere": CORRECTIONS,
        "tides": [SolarTide],
        "tides.k3": [ThirdDegreeTide],
        "a thermal_tide": [ThermalTide],
        "solar radiation": [SolarPressure],
        "burns": [Burns],
        "light on plates": [LightOnPlates],
        "tracking.range": [RangeSet],
        "tracking.tie_points": [Radar],
    }.items()
    for kind in kinds
    for name in kind.described
} | {MOMENT_OF_INERTIA.name: "rotation.moment_of_inertia, from which to start"}


def per_of(given: object, parameter: Parameter) -> Per:
    """How a parameter is split in time: as its settings say, or else as its owner does."""
    return getattr(given, "per", None) or parameter.per


def parameter_faults(estimates: Estimates, described: Mapping[str, Parameter]) -> Faults:
    """`described` are the parameters that the model has."""
    for name, each in estimates:
        if each and name in _NEEDS and name not in described:
            cause = f"the model lacks {_NEEDS[name]}. Add that, or set {name} = false."
            yield f"parameters.{name}", cause
    for name in sorted((estimates.model_extra or {}).keys() - described.keys()):
        advice = suggest(name, dict.fromkeys([*Estimates.model_fields, *described]))
        yield f"parameters.{name}", f"this is not a known parameter. {advice}"
    for name, each in estimates:
        if getattr(each, "consider", False) and (
            not each.sigma or per_of(each, described[name]) != "mission"
        ):
            cause = 'to be considered, it needs a sigma, and per = "mission" if it has that key.'
            yield f"parameters.{name}", cause


def gravity_faults(given: GravityEstimate | None, degree: int, field: GravityField) -> Faults:
    """`degree` is the highest that is solved or considered."""
    if not given:
        return
    if degree > field.degree:
        cause = f"this is above the degree of the model's field, {field.degree}."
        yield "parameters.gravity.degree", f"{cause} Lower it, or raise the field's."
    if given.kaula and given.sigma:
        yield "parameters.gravity", ONLY_ONE_PRIOR
