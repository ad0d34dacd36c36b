"""The tables and the page of a refit of VIRA."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.atmosphere.thermosphere import Thermosphere
from pod.products.refit.fitting import Densities, Refit
from pod.report.page import COLOURS, FAINT, Page, Section, panels, styled
from pod.results.figures import UNKNOWN, with_sigma

Summary = dict[str, Any]

_HOURS = np.linspace(0, 24, 97)


def coefficient_table(summary: Summary) -> list[list[str]]:
    rows = [["coefficient", "start", "fit"]]
    for name, each in (summary["coefficients"] | summary["biases"]).items():
        held = (
            "not determined" if name in summary["undetermined"] else f"held at {each['value']:.5g}"
        )
        start = each.get("start", each.get("from_neighbours"))
        start_text = (
            UNKNOWN
            if start is None
            else f"{start:.5g}" + " (neighbours)" * (name in summary["biases"])
        )
        rows.append(
            [name, start_text, with_sigma(each["value"], each["sigma"]) if each["sigma"] else held]
        )
    return rows


def what_is_held(summary: Summary) -> str:
    values = ", ".join(f"{name} = {value:.5g}" for name, value in summary["fixed"].items())
    return (
        "Sigmas are formal and 1σ. They hold only if the coefficients that are never fitted are "
        f"right: {values}. The published sets differ in those, so try another start as well."
    )


def statistics_table(summary: Summary) -> list[list[str]]:
    rows = [["weighted residuals", "used", "rejected", "mean", "standard deviation"]]
    for name, each in summary["weighted_residuals"].items():
        if each["used"] + each["rejected"]:
            figures = (
                UNKNOWN if each[key] is None else f"{each[key]:.3f}" for key in ("mean", "std")
            )
            rows.append([name, str(each["used"]), str(each["rejected"]), *figures])
    return rows


def write_refit_report(
    path: Path, name: str, summary: Summary, fit: Refit, data: Densities, start: Mapping[str, float]
) -> None:
    with styled():
        sections = [
            Section("Coefficients", what_is_held(summary), tables=[coefficient_table(summary)]),
            Section(
                "Residuals",
                "Measured over fitted, less the wheels' bias.",
                [_residuals(fit, data)],
                [statistics_table(summary)],
            ),
            Section("Correlations", "", [_correlations(summary)]),
            Section(
                "The fitted set over the starting one",
                "At the data's median flux.",
                [_ratios(fit.values, start, data)],
            ),
        ]
        if (data.wheel & fit.used).any():
            text = "Reaction-wheel points along each pass, where waves show as runs of one sign."
            sections.append(Section("Pass by pass", text, [_passes(fit, data)]))
        Page(
            "VIRA refit",
            f"{len(data):,} densities from {name}, starting from {summary['start']}.",
            sections,
            summary["notices"],
        ).write(path)


def _residuals(fit: Refit, data: Densities) -> Figure:
    figure, axes = panels(1, 3, sharey=True)
    against = {
        "altitude, km": data.altitude / 1e3,
        "local time, h": data.local_time_h,
        "F10.7": data.f107,
    }
    kinds = (
        (data.wheel & fit.used, COLOURS[1], "wheel"),
        (~data.wheel & fit.used, COLOURS[0], "drag"),
        (~fit.used, FAINT, "not used"),
    )
    for axis, (title, values) in zip(axes, against.items(), strict=True):
        for rows, ink, label in kinds:
            if rows.any():
                axis.plot(
                    values[rows],
                    fit.residuals[rows],
                    ".",
                    ms=2.5 if len(data) > 200 else 7,
                    mew=0,
                    color=ink,
                    label=label,
                )
        axis.set_xlabel(title)
    axes[0].set_ylabel("ln(measured / model)")
    axes[0].legend(markerscale=2)
    return figure


def _correlations(summary: Summary) -> Figure:
    figure, (axis,) = panels(height=5.5)
    names = summary["correlations"]["names"]
    figure.colorbar(axis.imshow(summary["correlations"]["matrix"], vmin=-1, vmax=1, cmap="RdBu_r"))
    axis.set_xticks(range(len(names)), names, rotation=90)
    axis.set_yticks(range(len(names)), names)
    axis.grid(False)
    figure.set_layout_engine("compressed")  # a square would otherwise cling to the right edge
    return figure


def _ratios(fitted: Mapping[str, float], start: Mapping[str, float], data: Densities) -> Figure:
    figure, axes = panels(2, 3, 5, sharex=True, sharey=True)
    latitudes, flux = np.linspace(0, 90, 19), np.median(data.f107)
    for k, altitude in enumerate((150e3, 175e3, 200e3)):
        new, old = (
            Thermosphere.vira(each).at(altitude, np.radians(latitudes)[:, None], _HOURS, flux, flux)
            for each in (fitted, start)
        )
        for axis, quantity in zip(axes[k::3], ("density", "temperature"), strict=True):
            ratio = getattr(new, quantity) / getattr(old, quantity)
            reach = np.nanmax(np.abs(ratio - 1), initial=0.01)
            figure.colorbar(
                axis.pcolormesh(
                    _HOURS,
                    latitudes,
                    ratio,
                    vmin=max(1 - reach, 0),
                    vmax=1 + min(reach, 1),
                    cmap="RdBu_r",
                    shading="gouraud",
                )
            )
            axis.set(title=f"{quantity}, {altitude / 1e3:.0f} km", xticks=range(0, 25, 6))
    figure.supxlabel("local time, h", fontsize=9.5)
    figure.supylabel("latitude, deg", fontsize=9.5)
    return figure


def _passes(fit: Refit, data: Densities) -> Figure:
    figure, (axis,) = panels(height=6)
    rows = data.wheel & fit.used
    for orbit in np.unique(data.orbit[rows]):
        own = np.flatnonzero(rows & (data.orbit == orbit))
        weighted = (fit.residuals / fit.sigmas)[own]
        dots = axis.scatter(
            data.orbit[own],
            np.degrees(data.latitude[own]),
            12,
            weighted,
            marker="s",
            vmin=-3,
            vmax=3,
            cmap="RdBu_r",
        )
    axis.set(xlabel="orbit", ylabel="latitude, deg")
    figure.colorbar(dots, label="residual / sigma")
    return figure
