"""The tables and the page of an analysis of variability."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.arrays import Array
from pod.report.page import INK, Page, Section, colour, panels, styled
from pod.results.figures import UNKNOWN, with_sigma

Summary = dict[str, Any]

_MOST_PANELS = 12


def group_table(summary: Summary) -> list[list[str]]:
    rows = [
        [
            "orbits",
            "local time, h",
            "points",
            "scale height, km",
            "σ",
            "scale height with gradient",
            "σ with gradient",
            "gradient per h",
            "note",
        ]
    ]
    for group in summary["groups"]:
        plain, sloped, hour = group["exponential"], group["with_gradient"], group["local_time_h"]
        span = "{:g} to {:g}".format(*group["orbits"]), UNKNOWN if hour is None else f"{hour:.1f}"
        gradient = [UNKNOWN] * 3
        if sloped:
            gradient = [
                *_cells(sloped),
                with_sigma(sloped["gradient_per_h"], sloped["gradient_sigma"]),
            ]
        rows.append([*span, str(plain["points"]), *_cells(plain), *gradient, plain["note"]])
    return rows


def _cells(fit: Summary) -> list[str]:
    """A fit's scale height and its scatter."""
    if fit["scale_height"] is None:
        height = UNKNOWN
    elif fit["scale_height_sigma"] is None:
        height = f"{fit['scale_height'] / 1e3:.2f} (floor)"
    else:
        height = f"{fit['scale_height'] / 1e3:.2f} ± {fit['scale_height_sigma'] / 1e3:.2f}"
    return [height, _scatter_cell(fit["sigma"])]


def _scatter_cell(sigma: float) -> str:
    return f"{sigma:.1%}" if sigma else "below noise"


def ratio_table(summary: Summary) -> list[list[str]]:
    cells = [
        [
            str(r["shift"]),
            "too few" if r["sigma"] is None else _scatter_cell(r["sigma"]),
            str(r["pairs"]),
        ]
        for r in summary["ratios"]
    ]
    return [
        list(row) for row in zip(["orbits apart", "σ of the ratio", "pairs"], *cells, strict=True)
    ]


def write_variability_report(
    path: Path, name: str, summary: Summary, series: Sequence[tuple[Array, Array]]
) -> None:
    with styled():
        text = (
            "σ is the scatter of ln ρ about an exponential, or about one with a local-time "
            "gradient. If the file gives the densities' sigmas, that noise is taken out."
        )
        figures = [_profiles(summary["groups"], series)]
        if summary["groups"][0]["local_time_h"] is not None:
            figures.insert(0, _by_local_time(summary["groups"]))
        pairs = (
            f"Pairs of orbits within {summary['window_m']:g} m in altitude. For independent "
            "orbits the ratio scatters √2 times as much as one density. Each column pools all "
            "local times, so it depends on how many of its pairs are in the more variable air."
        )
        sections = [
            Section("Fits", text, figures, [group_table(summary)]),
            Section("Orbit n + k over orbit n", pairs, tables=[ratio_table(summary)]),
        ]
        Page(
            "Variability of the density",
            f"Periapsis densities from {name}.",
            sections,
            summary["notices"],
        ).write(path)


def _by_local_time(groups: list[Summary]) -> Figure:
    figure, (axis,) = panels(height=2.8)
    for k, (key, label) in enumerate(
        (("exponential", "exponential"), ("with_gradient", "with a gradient"))
    ):
        known = [group for group in groups if group[key]]
        axis.plot(
            [g["local_time_h"] for g in known],
            [100 * g[key]["sigma"] for g in known],
            "o",
            ms=7 - 3 * k,
            color=colour(k),
            label=label,
        )
    axis.set(
        xlabel="local time, h",
        ylabel="σ of ln ρ, %",
        xlim=(0, 24),
        ylim=(0, None),
        xticks=range(0, 25, 3),
    )
    axis.legend()
    return figure


def _profiles(groups: list[Summary], series: Sequence[tuple[Array, Array]]) -> Figure:
    """The largest groups."""
    shown = sorted(sorted(range(len(groups)), key=lambda k: -len(series[k][0]))[:_MOST_PANELS])
    rows = -(-len(shown) // 4)
    figure, axes = panels(rows, 4, 2.3 * rows + 0.3)
    for axis, k in zip(axes, shown, strict=False):
        (altitude, density), fit = series[k], groups[k]["exponential"]
        axis.plot(np.log10(density), altitude / 1e3, ".")
        if fit["scale_height"]:
            ends = np.array([altitude.min(), altitude.max()])
            axis.plot(
                np.log10(fit["density"] * np.exp((fit["altitude"] - ends) / fit["scale_height"])),
                ends / 1e3,
                color=INK,
            )
        axis.set_title("orbits {:g} to {:g}".format(*groups[k]["orbits"]) + f": {fit['sigma']:.0%}")
        axis.locator_params(nbins=4)
    for axis in axes[len(shown) :]:
        axis.set_visible(False)
    figure.supxlabel("log₁₀ of the density in kg/m³", fontsize=9.5)
    figure.supylabel("altitude, km", fontsize=9.5)
    return figure
