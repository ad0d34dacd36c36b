"""Figures and pages of the atmosphere commands."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.analysis.refit import Densities, Refit
from pod.atmosphere.thermosphere import Thermosphere
from pod.compiled import Array
from pod.report.page import COLOURS, FAINT, INK, Page, Section, colour, panels, save_figure, styled
from pod.results.figures import UNKNOWN, with_sigma

Summary = dict[str, Any]

_HOURS = np.linspace(0, 24, 97)
_MOST_PANELS = 12


def plot_model(path: Path, model: Thermosphere, place: Sequence[Array]) -> None:
    """Profiles and a day of local time, at the median latitude and flux of some places."""
    altitude, latitude, _, *fluxes = (float(np.median(each)) for each in place)
    heights = np.linspace(model.bottom, min(max(place[0].max(), 250e3), 1e6), 300)
    with styled():
        figure, axes = panels(2, 2, 6.5)
        for hour in (0, 6, 12, 18):
            air = model.at(heights, latitude, hour, *fluxes)
            axes[0].semilogx(air.density, heights / 1e3, label=f"{hour:02d} h")
            axes[1].plot(air.temperature, heights / 1e3)
        for height in sorted({150e3, 200e3, min(round(altitude, -3), 1e6)}):
            air = model.at(height, latitude, _HOURS, *fluxes)
            axes[2].semilogy(_HOURS, air.density, label=f"{height / 1e3:.0f} km")
            axes[3].plot(_HOURS, air.temperature)
        for k, quantity in enumerate(("density, kg/m³", "temperature, K")):
            axes[k].set(xlabel=quantity, ylabel="altitude, km")
            axes[2 + k].set(xlabel="local time, h", ylabel=quantity, xticks=range(0, 25, 6))
        axes[0].legend()
        axes[2].legend()
        figure.suptitle(
            f"{model.name} at latitude {np.degrees(latitude):.0f}°, F10.7 = {fluxes[0]:.0f}"
        )
        save_figure(path, figure)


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
            Section(
                "Coefficients", "Sigmas are formal and 1σ.", tables=[coefficient_table(summary)]
            ),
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


def group_table(summary: Summary) -> list[list[str]]:
    rows = [
        [
            "orbits",
            "local time, h",
            "points",
            "scale height, km",
            "σ",
            "σ with gradient",
            "gradient per h",
            "note",
        ]
    ]
    for group in summary["groups"]:
        plain, sloped, hour = group["exponential"], group["with_gradient"], group["local_time_h"]
        height = UNKNOWN if plain["scale_height"] is None else f"{plain['scale_height'] / 1e3:.2f}"
        if plain["scale_height_sigma"]:
            height += f" ± {plain['scale_height_sigma'] / 1e3:.2f}"
        gradient = (
            [f"{sloped['sigma']:.1%}", f"{sloped['gradient_per_h']:+.2f}"]
            if sloped
            else [UNKNOWN] * 2
        )
        span = "{:g} to {:g}".format(*group["orbits"]), UNKNOWN if hour is None else f"{hour:.1f}"
        rows.append(
            [*span, str(plain["points"]), height, f"{plain['sigma']:.1%}", *gradient, plain["note"]]
        )
    return rows


def ratio_table(summary: Summary) -> list[list[str]]:
    cells = [
        [str(r["shift"]), "too few" if r["sigma"] is None else f"{r['sigma']:.1%}", str(r["pairs"])]
        for r in summary["ratios"]
    ]
    return [
        list(row) for row in zip(["orbits apart", "σ of the ratio", "pairs"], *cells, strict=True)
    ]


def write_variability_report(
    path: Path, name: str, summary: Summary, series: Sequence[tuple[Array, Array]]
) -> None:
    with styled():
        text = "σ is the scatter of ln ρ about an exponential, or about one with a local-time gradient."
        figures = [_profiles(summary["groups"], series)]
        if summary["groups"][0]["local_time_h"] is not None:
            figures.insert(0, _by_local_time(summary["groups"]))
        pairs = (
            f"Pairs of orbits within {summary['window_m']:g} m in altitude. For independent orbits the "
            "ratio scatters √2 times as much as one density."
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
