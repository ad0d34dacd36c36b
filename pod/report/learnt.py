"""What a fit has learnt, the stability of its residuals, and the atmosphere that it recovered."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pod.assessment.budget import ABOVE_PERIAPSIS
from pod.assessment.learnt import KEPT
from pod.environment.constants import DAY
from pod.report.fits import Assessments
from pod.report.page import Section, colour, literal, log_colourbar, panels
from pod.results.figures import UNKNOWN, Entry, with_sigma


def learnt_sections(entries: Mapping[str, Entry]) -> Iterator[Section]:
    for name, entry in entries.items():
        if learnt := entry.get("learnt"):
            text = (
                "Each group's stated sigmas were multiplied by a factor found from the data. "
                "Sigmas are in SI units. A group that the data say too little about has kept its "
                "stated prior. One that is too small to measure has shrunk to about what the data "
                "could detect."
            ) * bool(learnt["priors"])
            tables = [_priors(learnt["priors"]), _noise(learnt["noise"])]
            yield Section(f"What {name} learnt", text, tables=[t for t in tables if t[1:]])


def _priors(priors: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    def shown(value: float | None, form: str = "") -> str:
        if value is None:
            return UNKNOWN
        return format(value, form) if form else f"{float(f'{value:.2g}'):g}"  # 100, not 1e+02

    header = "prior of", "stated", "used", "factor", "known to a factor of", "values determined", ""
    rows = [
        [
            label,
            *(shown(each[key]) for key in ("stated_sigma", "sigma", "factor")),
            shown(each["known_to_a_factor"], ".3g"),
            shown(each["values_determined"], "z,.1f"),
            "kept as stated" if each["status"] == KEPT else each["status"],
        ]
        for label, each in priors.items()
    ]
    return [list(header), *rows]


def _noise(noise: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    rows = [
        [
            kind,
            f"{each['counts']:,}",
            *(with_sigma(each[k], max(each[f"{k}_sigma"], 1e-3)) for k in ("level", "coloured")),
        ]
        for kind, each in noise.items()
    ]
    return [["noise of", "counts", "times the stated sigma", "coloured share"], *rows]


def allan_deviation(assessments: Assessments) -> Figure:
    figure, (axis,) = panels(height=3.0)
    for k, (name, each) in enumerate(assessments.items()):
        counts = each["mean_counts"]
        axis.loglog(counts, each["mean_model_allan"], color=colour(k), lw=1)
        axis.loglog(counts, each["mean_allan"], "o", color=colour(k), label=literal(name), ms=5)
    axis.set(xlabel="counts in a mean", ylabel="Allan deviation / sigma")
    axis.legend()
    return figure


def recovered_maps(grid: xr.Dataset, assessment: xr.Dataset, budget: xr.Dataset | None) -> Figure:
    """At the start of the first arc, and beside the truth if the `budget` has maps of it."""
    truth = budget["true_density"] if budget is not None and "true_density" in budget else None
    if truth is not None and not (truth > 0).all():
        truth = None
    lowest = np.ceil(float(assessment["sample_altitude"].min()) / 1e4) * 10
    altitudes = lowest + ABOVE_PERIAPSIS / 1e3 if truth is None else truth["altitude"].values / 1e3
    smooth = grid[["density", "relative_sigma"]].map(np.log)
    if "time" in grid.dims:
        smooth = smooth.interp(time=float(assessment["arc_tdb"][0]) / DAY)
    inside = (altitudes >= grid["altitude"].values[0]) & (altitudes <= grid["altitude"].values[-1])
    rows, columns = np.flatnonzero(inside | (altitudes == altitudes[0])), 2 if truth is None else 4
    figure, axes = panels(len(rows), columns, 0.5 + 2 * len(rows), sharex=True, sharey=True)
    for row, line in zip(rows, axes.reshape(len(rows), columns), strict=True):
        altitude = float(np.clip(altitudes[row], *grid["altitude"].values[[0, -1]]))
        here = smooth.interp(altitude=altitude).map(np.exp)
        visited = grid["visited"].sel(altitude=altitude, method="nearest").values
        meshes = _one_altitude(line, here, visited, None if truth is None else truth.values[row])
        log_colourbar(meshes[0], line[columns // 2 - 1], label="kg/m³")
        line[0].set(ylabel=f"{altitude:.0f} km\nlatitude, deg", yticks=[-60, 0, 60])
    for column in range(columns // 2, columns):  # every altitude has the same scale
        log_colourbar(meshes[column], axes[column::columns], aspect=20 * len(rows))
    for axis in axes[-columns:]:
        axis.set(xlabel="local time, h", xticks=range(0, 25, 6))
    return figure


def _one_altitude(axes: Any, here: Any, visited: Any, truth: Any) -> list[Any]:
    """Returns the mesh on each of the axes."""
    density, sigma = here["density"].values, here["relative_sigma"].values
    both = np.array([density, density if truth is None else truth])
    span = LogNorm(min(both.min(), both.max() / 10), both.max())
    maps = [("recovered", density, span, "viridis")]
    if truth is not None:
        maps.append(("truth", truth, span, "viridis"))
        maps.append(("recovered / truth", density / truth, LogNorm(0.5, 2), "RdBu_r"))
    maps.append(("relative sigma", sigma, LogNorm(0.01, 1), "magma_r"))
    where, meshes = (here["local_time"], here["latitude"]), []
    for axis, (title, values, norm, colours) in zip(axes, maps, strict=True):
        meshes.append(axis.pcolormesh(*where, values, norm=norm, cmap=colours, shading="gouraud"))
        axis.set_title(title)
        if values is not truth and not visited.all():
            axis.contourf(*where, visited, [-0.5, 0.5], colors="none", hatches=["///"])
    return meshes
