"""What an estimator is asked to solve, checked against its method and its model."""

from collections.abc import Iterator, Mapping

from pod.dynamics.burns import Burns
from pod.dynamics.drag import CORRECTIONS
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import MOMENT_OF_INERTIA, SolarTide
from pod.dynamics.plate_radiation import LightOnPlates
from pod.dynamics.radiation import SolarPressure
from pod.errors import suggest
from pod.estimation.priors import Per
from pod.gravity.field import GravityField
from pod.gravity.sigmas import has_sigmas
from pod.parameters import Parameter
from pod.scenario.estimator_settings import Estimates, EstimatorSettings, GravityEstimate
from pod.tracking.ranging import RangeBiases

Faults = Iterator[tuple[str, str]]  # each a key under the estimator's, and what is wrong with it

# What a model must have for the parameters that are keys of their own.
_NEEDS: dict[str, str] = {
    name: what
    for what, kinds in {
        "an atmosphere": CORRECTIONS,
        "tides": [SolarTide],
        "solar radiation": [SolarPressure],
        "burns": [Burns],
        "light on plates": [LightOnPlates],
        "tracking.range": [RangeBiases],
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


def method_faults(method: str, given: EstimatorSettings) -> Faults:
    estimates = given.parameters
    if method == "batch-sequential" and not (
        estimates.band_factors or estimates.density_correction
    ):
        cause = "this method estimates band_factors or a density_correction."
        yield "method", f"{cause} Give it an atmosphere, and one of those."
    has_process_noise = given.acceleration_noise or given.gravity_noise
    if method == "kalman" and given.noise_model.learn and has_process_noise:
        cause = "a filter with process noise cannot learn the counts' noise."
        yield "noise_model.learn", f'{cause} Use method = "adaptive".'
    solved = [name for name, each in estimates if each] + [PROCESS_NOISE.name]
    for name in sorted(set(given.keep) - set(solved)) if method == "adaptive" else ():
        yield "keep", f'"{name}" is not solved. {suggest(name, solved)}'


def gravity_faults(given: GravityEstimate | None, degree: int, field: GravityField) -> Faults:
    """`degree` is the highest that is solved or considered."""
    if not given:
        return
    if degree > field.degree:
        cause = f"this is above the degree of the model's field, {field.degree}."
        yield "parameters.gravity.degree", f"{cause} Lower it, or raise the field's."
    if given.consider_draws and degree == field.degree:
        cause = "the model's field has no higher terms. Remove this, or raise its degree."
        yield "parameters.gravity.consider_draws", cause
    if sum(map(bool, (given.kaula, given.sigma, given.field_sigmas))) > 1:
        cause = "give only one of kaula, sigma and field_sigmas. Set the others to false."
        yield "parameters.gravity", cause
    if given.field_sigmas and not has_sigmas(field, given.degree):
        cause = f"the model's field lacks sigmas for some terms to degree {given.degree}."
        yield "parameters.gravity.field_sigmas", f"{cause} Use kaula or sigma."
