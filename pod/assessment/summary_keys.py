"""How summary.json holds the shared parameters.

`parameters` has each one that is solved, with its label and in its unit. The format also keeps two
under keys of their own and the rest, in SI, under `other_parameters`. A summary of pod 0.1.0 has
only those.
"""

import math
from collections.abc import Mapping
from typing import Any

from pod.atmosphere.corrections import BAND_FACTORS
from pod.dynamics.gravitation import GM
from pod.dynamics.radiation import SolarPressure, VenusRadiation
from pod.dynamics.tides import K2, PHASE_LAG
from pod.parameters import Parameter

Estimate = dict[str, Any]

OWN_KEYS = {"k2": K2, "phase_lag_deg": PHASE_LAG}
FIGURES = ("value", "sigma", "truth", "prior")
VAGUE_TIDE = (
    "can be off by several times its sigma, because the tide is so poorly measured. Add data, or "
    "hold the lag."
)
NOT_MEASURED = "is not measured by these data."

VAGUE = 0.2  # of the size of the tide, or of the precession
_AS_BEFORE = 0.9  # of its prior's sigma: a result that has so much is mostly that prior
_OTHERS = (
    {each.name: each for each in (GM, BAND_FACTORS)}
    | SolarPressure.described
    | VenusRadiation.described
)


def key_of(name: str) -> str:
    return next((key for key, each in OWN_KEYS.items() if each.name == name), name)


def described(
    parameter: Parameter, suffix: str, in_si: Mapping[str, float | None], prior: float = math.inf
) -> Estimate:
    """One entry of `parameters`. `prior` is the sigma that it had before the fit."""
    shown = {k: None if (v := in_si.get(k)) is None else v * parameter.scale for k in FIGURES}
    value, sigma, truth = shown["value"], shown["sigma"], shown["truth"]
    is_negative = value is not None and sigma is not None and value < -3 * sigma
    return {
        "label": (parameter.label or parameter.name) + suffix,
        "unit": parameter.unit,
        **shown,
        "error": None if value is None or truth is None else value - truth,
        "warning": NOT_MEASURED
        if (in_si.get("sigma") or 0.0) > _AS_BEFORE * prior
        else f"is negative, {parameter.if_negative}"
        * (is_negative and bool(parameter.if_negative)),
    }


def with_the_tide_checked(found: dict[str, Estimate]) -> dict[str, Estimate]:
    """The data are linear in k₂ cos 2ε and k₂ sin 2ε. Near zero, they are not in the lag ε."""
    k2, lag = (found.get(key) for key in OWN_KEYS)
    if not (k2 and lag and k2["sigma"] and lag["sigma"]) or lag["warning"] == NOT_MEASURED:
        return found
    size = abs(k2["prior"] if k2["value"] is None else k2["value"])
    if k2["sigma"] > VAGUE * size or 2 * math.radians(lag["sigma"]) > VAGUE:
        return found | {"phase_lag_deg": lag | {"warning": VAGUE_TIDE}}
    return found


def estimates(entry: Mapping[str, Any]) -> dict[str, Estimate]:
    """An estimator's `parameters`, from a summary of any release."""
    if "parameters" in entry:
        return with_the_tide_checked(entry["parameters"])
    found = {}
    for key, parameter in OWN_KEYS.items():
        if figures := entry.get(key):
            in_si = {k: None if v is None else v / parameter.scale for k, v in figures.items()}
            found[key] = described(parameter, "", in_si)
    for key, figures in (entry.get("other_parameters") or {}).items():
        name, bracket, index = key.partition("[")
        if figures:
            found[key] = described(_OTHERS.get(name, Parameter(name)), bracket + index, figures)
    return with_the_tide_checked(found)


def title(estimate: Estimate) -> str:
    return ", ".join(filter(None, [estimate["label"], estimate["unit"]]))
