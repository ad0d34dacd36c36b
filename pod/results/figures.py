"""The headline figures of a summary, for tables and for comparisons."""

import math
from collections.abc import Mapping
from typing import Any

from pod.assessment.summary_keys import NOT_MEASURED, OWN_KEYS, Estimate, estimates, title

Entry = Mapping[str, Any]

UNKNOWN = "–"
IDEALISED = "The study is idealised: its model has true gravity terms that no mission would know."


def lookup(entry: Entry, dotted: str) -> Any:
    """None if any step of the way is."""
    value: Any = entry
    for key in dotted.split("."):
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def in_sigmas(estimate: Estimate) -> float | None:
    """Its true error, if that is known."""
    return (
        estimate["error"] / estimate["sigma"]
        if estimate["error"] is not None and estimate["sigma"]
        else None
    )


def side_by_side(entries: Mapping[str, Entry]) -> list[list[str]]:
    """A header, then a row for each figure that any of the entries has."""
    columns = [_cells(entry) for entry in entries.values()]
    names = _in_order(columns)
    rows = [[name, *(column.get(name, UNKNOWN) for column in columns)] for name in names]
    return [["", *entries], *(row for row in rows if set(row[1:]) != {UNKNOWN})]


def _in_order(columns: list[dict[str, str]]) -> list[str]:
    """Every column's rows. One that only some have goes after the row that it follows there."""
    names: list[str] = []
    for column in columns:
        at = 0
        for name in column:
            if name not in names:
                names.insert(at, name)
            at = names.index(name) + 1
    return names


def with_sigma(value: float | None, sigma: float | None) -> str:
    if not sigma:
        return UNKNOWN
    digits = max(1 - math.floor(math.log10(sigma)), 0)
    if digits > 8 or sigma > 1e6:
        return f"± {sigma:.1e}" if value is None else f"{value:.10g} ± {sigma:.1e}"
    return ("" if value is None else f"{value:.{digits}f} ") + f"± {sigma:.{digits}f}"


def higher_terms(entry: Entry) -> str:
    """What the fit did with those above the reported degree."""
    if degree := lookup(entry, "higher_gravity.degree"):
        return f"solved to degree {degree}"
    return "idealised" if entry.get("idealised") else UNKNOWN


def _cells(entry: Entry) -> dict[str, str]:
    def number(dotted: str, form: str, unit: float = 1.0) -> str:
        value = lookup(entry, dotted)
        return UNKNOWN if value is None else format(value * unit, form)

    def percent(dotted: str) -> str:
        return number(dotted, ".2%" if (lookup(entry, dotted) or 0.0) < 0.01 else ".1%")

    def three(name: str) -> str:
        values = lookup(entry, name)
        return (
            " / ".join(f"{float(f'{each:.3g}'):g}" for each in values.values())
            if values
            else UNKNOWN
        )

    def ratios(name: str) -> str:
        return " / ".join(f"{each:.2f}" for each in (lookup(entry, name) or {}).values()) or UNKNOWN

    tides, others = dict[str, str](), dict[str, str]()
    for key, each in estimates(entry).items():
        error, parameters = in_sigmas(each), tides if key in OWN_KEYS else others
        parameters[title(each)] = with_sigma(each["value"], each["sigma"])
        if each["warning"] == NOT_MEASURED:
            parameters[title(each)], error = "not measured", None
        parameters[f"{each['label']} error"] = UNKNOWN if error is None else f"{error:+z.1f}σ"

    of_plug_ins = {}
    for name in entry.get("observables", ()):
        of_plug_ins[f"{name} used"] = number(f"observables.{name}.used", ",.0f")
        of_plug_ins[f"{name} rejected"] = number(f"observables.{name}.rejected", ",.0f")
        key = f"observables.{name}.normalized_residual_rms"
        of_plug_ins[f"{name} residual / sigma, RMS"] = number(key, ".3f")

    return {
        "converged": "yes" if entry["converged"] else "NO",
        "higher gravity terms": higher_terms(entry),
        "counts used": number("observations_used", ",.0f"),
        "counts rejected": number("observations_rejected", ",.0f"),
        "residual RMS, mm/s": number("residual_rms_m_s", "#.3g", 1e3),
        "residual / sigma, RMS": number("normalized_residual_rms", ".3f"),
        "ranges used": number("range.used", ",.0f"),
        "ranges rejected": number("range.rejected", ",.0f"),
        "range residual RMS, m": number("range.residual_rms_m", "#.3g"),
        "sightings used": number("tie_points.used", ",.0f"),
        "sightings rejected": number("tie_points.rejected", ",.0f"),
        "sightings' residual / sigma, RMS": number("tie_points.normalized_residual_rms", ".3f"),
        **of_plug_ins,
        **tides,
        "gravity degree": number("gravity.degree", ".0f"),
        "gravity error / sigma, RMS": number("gravity.normalized_error_rms", ".2f"),
        "higher terms' error / sigma, RMS": number("higher_gravity.normalized_error_rms", ".2f"),
        "orbit error R / T / N, m": three("orbit_error_m"),
        "orbit sigma R / T / N, m": three("orbit_sigma_m"),
        "orbit error / sigma, RMS": ratios("orbit_normalized_error"),
        "joints that are linked": str(entry.get("linked_joints") or UNKNOWN),
        "at the joints R / T / N, m": three("overlap.rms_m"),
        "at the joints / sigma, median": number("overlap.median_sigmas", ".2f"),
        "density error before": percent("density_error.prior"),
        "density error after": percent("density_error.estimated"),
        "periapsis density error / sigma, RMS": number("density_normalized_error", ".2f"),
        "point density error before": percent("atmosphere_error.prior_rms"),
        "point density error after": percent("atmosphere_error.rms"),
        **others,
    }
