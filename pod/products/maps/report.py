"""The table and the page of a gravity map."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pod.report.page import INK, Page, Section, panels, styled

_REGIONS = {
    "Beta": (283, 25),
    "Atla": (200, 5),
    "Thetis": (130, -10),
    "Ovda": (86, -3),
    "Bell": (49, 30),
}
_TITLES = {
    "gravity": "gravity",
    "topography": "topography, through the same trajectories and inverter",
    "truth_at_resolution": "the true gravity, at the map's resolution",
}
_FIGURES = {
    "orbits": ("orbits", ",.0f"),
    "soundings": ("accelerations", ",.0f"),
    "rms_m": ("RMS of the map, m", ".0f"),
    "median_sigma_m": ("median formal error, m", ".0f"),
    "seam_rms_m": ("RMS difference between overlapping patches, m", ".0f"),
    "median_resolution_deg": ("median resolution, deg", ".1f"),
    "correlation_with_truth_at_resolution": (
        "correlation with the truth at the map's resolution",
        ".3f",
    ),
    "slope_against_truth_at_resolution": ("slope against it", ".3f"),
    "correlation_with_truth": ("correlation with the truth, cell by cell", ".3f"),
    "correlation_with_topography": ("correlation with the topography", ".3f"),
    "slope_against_topography": ("gravity over topography", ".3f"),
}


def map_table(dataset: xr.Dataset) -> list[list[str]]:
    rows = [
        [title, format(dataset.attrs[key], form)]
        for key, (title, form) in _FIGURES.items()
        if key in dataset.attrs
    ]
    return [["", "value"], *rows]


def write_map_report(
    path: Path, dataset: xr.Dataset, band: tuple[float, float], listing: str
) -> None:
    best = dataset.sel(latitude_deg=slice(*band))
    with styled():
        text = (
            "The thickness of a layer of half the planet's mean density that gives the anomalies."
        )
        sections = [
            Section("Maps", text, [_maps(dataset)]),
            Section(
                "Figures",
                f"The statistics are for latitudes {band[0]:g}° to {band[1]:g}°.",
                tables=[map_table(dataset)],
            ),
            Section(
                "Error and resolution",
                "The error includes what the map cannot resolve. The resolution is a wavelength.",
                [_quality(dataset)],
            ),
        ]
        if "topography" in dataset and best.sizes["latitude_deg"]:
            text = "In the same band of latitude: overall, and in regions 40° wide."
            sections.append(Section("Gravity against topography", text, [_scatter(best)]))
        kind = "simulated" if dataset.attrs["simulated"] else "real"
        notices = dataset.attrs["notices"].splitlines()
        page = Page(
            dataset.attrs["scenario"],
            f"A gravity map from {kind} tracking.",
            [*sections, Section("Set-up", listing=listing)],
            notices,
        )
        page.write(path)


def _draw(
    figure: Figure, axis: Any, grid: xr.DataArray, title: str, unit: str, **options: Any
) -> None:
    mesh = axis.pcolormesh(
        grid["longitude_deg"], grid["latitude_deg"], grid, shading="gouraud", **options
    )
    axis.set(title=title, aspect=1, xticks=range(0, 361, 40), ylabel="latitude, deg", xlim=(0, 360))
    axis.grid(False)
    figure.colorbar(mesh, label=unit, pad=0.01, aspect=12)


def _maps(dataset: xr.Dataset) -> Figure:
    names = [name for name in _TITLES if name in dataset]
    figure, axes = panels(len(names), 1, 2.75 * len(names) + 0.2, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        reach = max(
            float(np.percentile(np.abs(dataset[name if name == "topography" else "gravity"]), 99.7))
            / 1e3,
            1e-6,
        )
        _draw(
            figure,
            axis,
            dataset[name] / 1e3,
            _TITLES[name],
            "km",
            vmin=-reach,
            vmax=reach,
            cmap="RdBu_r",
        )
    for name, (longitude, latitude) in _REGIONS.items():
        axes[0].annotate(
            name,
            (longitude, latitude),
            (0, -20),
            textcoords="offset points",
            ha="center",
            color=INK,
            fontsize=8,
        )
    axes[-1].set_xlabel("east longitude, deg")
    return figure


def _quality(dataset: xr.Dataset) -> Figure:
    figure, axes = panels(2, 1, 5.7, sharex=True)
    _draw(figure, axes[0], dataset["sigma"] / 1e3, "formal error", "km")
    _draw(
        figure,
        axes[1],
        dataset["resolution"],
        "resolution",
        "deg",
        norm=LogNorm(vmax=100),
        cmap="magma_r",
    )
    axes[1].set_xlabel("east longitude, deg")
    return figure


def _scatter(band: xr.Dataset) -> Figure:
    figure, axes = panels(2, 5, 4.6, sharex=True, sharey=True)
    regions = {"all": band} | {
        f"{w}° to {w + 40}°E": band.sel(longitude_deg=slice(w, w + 40)) for w in range(0, 360, 40)
    }
    for axis, (title, region) in zip(axes, regions.items(), strict=True):
        axis.plot(
            region["topography"].values.ravel() / 1e3,
            region["gravity"].values.ravel() / 1e3,
            ".",
            ms=2,
            mew=0,
        )
        axis.set_title(title)
    figure.supxlabel("topography, km", fontsize=9.5)
    figure.supylabel("gravity, km", fontsize=9.5)
    return figure
