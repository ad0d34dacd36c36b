"""The headline figures of a summary, for tables and for comparisons."""

import math
from collections.abc import Mapping
from typing import Any

Entry = Mapping[str, Any]

UNKNOWN = "–"


def lookup(entry: Entry, dotted: str) -> Any:
    """None if any step of the way is."""
    value: Any = entry
    for key in dotted.split("."):
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def error_of(entry: Entry, name: str) -> float | None:
    value, truth = lookup(entry, f"{name}.value"), lookup(entry, f"{name}.truth")
    return None if value is None or truth is None else value - truth


def side_by_side(entries: Mapping[str, Entry]) -> list[list[str]]:
    """A header, then a row for each figure that any of the entries has."""
    columns = [_cells(entry) for entry in entries.values()]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, UNKNOWN) for column in columns)] for name in names]
    return [["", *entries], *(row for row in rows if set(row[1:]) != {UNKNOWN})]


def with_sigma(value: float | None, sigma: float | None) -> str:
    if not sigma:
        return UNKNOWN
    digits = max(1 - math.floor(math.log10(sigma)), 0)
    if digits > 8 or sigma > 1e6:
        return f"± {sigma:.1e}" if value is None else f"{value:.10g} ± {sigma:.1e}"
    return ("" if value is None else f"{value:.{digits}f} ") + f"± {sigma:.{digits}f}"


def _cells(entry: Entry) -> dict[str, str]:
    def number(dotted: str, form: str, unit: float = 1.0) -> str:
        value = lookup(entry, dotted)
        return UNKNOWN if value is None else format(value * unit, form)

    def three(name: str) -> str:
        values = lookup(entry, name)
        return (
            " / ".join(f"{float(f'{each:.3g}'):g}" for each in values.values())
            if values
            else UNKNOWN
        )

    def off_by(name: str) -> str:
        error, sigma = error_of(entry, name), lookup(entry, f"{name}.sigma")
        return UNKNOWN if error is None or not sigma else f"{error / sigma:+.1f}σ"

    def estimate(figures: Entry | None) -> str:
        return with_sigma(figures["value"], figures["sigma"]) if figures else UNKNOWN

    return {
        "converged": "yes" if entry["converged"] else "NO",
        "counts used": number("observations_used", ",.0f"),
        "counts rejected": number("observations_rejected", ",.0f"),
        "residual RMS, mm/s": number("residual_rms_m_s", "#.3g", 1e3),
        "residual / sigma, RMS": number("normalized_residual_rms", ".3f"),
        "k2": estimate(entry.get("k2")),
        "k2 error": off_by("k2"),
        "phase lag, deg": estimate(entry.get("phase_lag_deg")),
        "phase lag error": off_by("phase_lag_deg"),
        "gravity degree": number("gravity.degree", ".0f"),
        "gravity error / sigma, RMS": number("gravity.normalized_error_rms", ".2f"),
        "orbit error R / T / N, m": three("orbit_error_m"),
        "orbit sigma R / T / N, m": three("orbit_sigma_m"),
        "density error before": number("density_error.prior", ".1%"),
        "density error after": number("density_error.estimated", ".1%"),
        **{name: estimate(each) for name, each in (entry.get("other_parameters") or {}).items()},
    }
