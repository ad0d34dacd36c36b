"""Figures of the noise and of the atmosphere."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pod.assessment.densities import measured_rows
from pod.report.fits import Assessments
from pod.report.page import COLOURS, FAINT, INK, colour, dates, log_colourbar, panels

_SOURCES = {
    "total": ("total", INK),
    "plasma": ("plasma", COLOURS[1]),
    "troposphere": ("troposphere", COLOURS[0]),
    "thermal": ("thermal and floor", FAINT),
    "dual": ("total with X/X + X/Ka", COLOURS[2]),
}


def noise(budget: xr.Dataset) -> Figure:
    figure, (by_time, by_angle) = panels(1, 2, 3.4, sharey=True, width_ratios=[3, 2])
    times, angles = dates(budget["pass_tai"]), np.degrees(budget["pass_sun_angle"])
    for key, (label, ink) in _SOURCES.items():
        if f"pass_{key}" in budget and budget[f"pass_{key}"].any():
            by_time.plot(times, 1e3 * budget[f"pass_{key}"], ".", color=ink, label=label)
            by_angle.plot(angles, 1e3 * budget[f"pass_{key}"], ".", color=ink)
    by_time.set(ylabel="sigma of one count, mm/s", ylim=(0, None))
    by_angle.set_xlabel("Sun–Earth–Venus angle, deg")
    figure.legend(loc="outside upper right", ncols=5, markerscale=2)
    return figure


def drag_per_orbit(assessment: xr.Dataset) -> Figure:
    figure, (series, histogram) = panels(1, 2, width_ratios=[3, 2])
    whole = assessment["orbit_whole"].values
    truth, model = (1e3 * assessment[f"orbit_{n}_delta_v"].values[whole] for n in ("true", "prior"))
    times = dates(assessment["orbit_tdb"].values[whole])
    series.plot(times, model, ".", color=COLOURS[1], label="model")
    series.plot(times, truth, ".", color=INK, label="truth")
    series.set(ylabel="drag ΔV per orbit, mm/s", yscale="log")
    series.legend(markerscale=2)
    apart = np.abs(model - truth)
    histogram.hist(apart, 40, range=(0, max(apart.max(), 1e-9)))
    histogram.set(xlabel="|model − truth|, mm/s per orbit", ylabel="orbits")
    histogram.set_title(f"median {np.median(apart):.2g}, largest {apart.max():.2g} mm/s")
    return figure


def atmosphere_ratio(budget: xr.Dataset) -> Figure:
    figure, axes = panels(3, 3, 6.6, sharex=True, sharey=True)
    grid = budget["local_time_h"], budget["latitude_deg"]
    for row, altitude in enumerate(budget["altitude"].values):
        truth, model = (budget[f"{name}_density"].values[row] for name in ("true", "model"))
        if not (truth > 0).all() or not (model > 0).all():
            continue
        ratio, three = model / truth, axes[3 * row : 3 * row + 3]
        shared = LogNorm(min(truth.min(), model.min()) / 1.001, max(truth.max(), model.max()))
        for axis, values, title in zip(three, (truth, model), ("truth", "model"), strict=False):
            mesh = axis.pcolormesh(*grid, values, norm=shared, cmap="viridis", shading="gouraud")
            axis.set_title(f"{title}, {altitude / 1e3:.0f} km")
        log_colourbar(mesh, three[1], label="kg/m³")
        reach = max(np.abs(np.log2(ratio)).max(), 0.1)
        mesh = three[2].pcolormesh(
            *grid, np.log2(ratio), vmin=-reach, vmax=reach, cmap="RdBu_r", shading="gouraud"
        )
        figure.colorbar(mesh, ax=three[2], format=lambda power, _: f"{2**power:.2g}")
        three[2].set_title("model / truth")
        three[0].set(ylabel="latitude, deg", yticks=[-60, 0, 60])
    for axis in axes[-3:]:
        axis.set(xlabel="local time, h", xticks=range(0, 25, 6))
    return figure


def densities_against_truth(assessments: Assessments) -> Figure:
    figure, axes = panels(
        len(assessments), 1, 0.6 + 1.7 * len(assessments), sharex=True, sharey=True
    )
    for k, (axis, (name, each)) in enumerate(zip(axes, assessments.items(), strict=True)):
        if "orbit" not in each.dims:
            continue
        rows = each["orbit_whole"].values & (each["orbit_true_drag_integral"].values > 0)
        times, truth = (
            dates(each["orbit_tdb"].values[rows]),
            each["orbit_true_drag_integral"].values[rows],
        )
        size = 2.5 if rows.sum() > 200 else 8
        for key, ink, label in (
            ("orbit_prior_drag_integral", FAINT, "before"),
            ("orbit_drag_integral", colour(k), "after"),
        ):
            axis.plot(
                times, each[key].values[rows] / truth, ".", ms=size, mew=0, color=ink, label=label
            )
        axis.axhline(1, color=INK, lw=0.8)
        axis.set(title=name, ylabel="drag / true drag")
        axis.legend(
            loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, markerscale=8 / size, borderpad=0
        )
    low, high = axes[0].get_ylim()
    axes[0].set_ylim(max(low, -2), min(high, 8))
    return figure


def densities_against_model(assessments: Assessments) -> Figure:
    figure, (values, ratios) = panels(1, 2)
    for k, (name, each) in enumerate(assessments.items()):
        if "orbit" not in each.dims:
            continue
        rows = measured_rows(each)
        times, model = dates(rows["orbit_tdb"]), rows["orbit_prior_density"].values
        density, sigma = rows["orbit_density"].values, rows["orbit_density_sigma"].values
        values.plot(times, model, "s", color=FAINT, label=None if k else "the model's atmosphere")
        values.errorbar(times, density, sigma, fmt="o", color=colour(k), label=name)
        ratios.errorbar(times, density / model, sigma / model, fmt="o", color=colour(k))
    values.set(ylabel="density at periapsis, kg/m³", ylim=(0, None))
    ratios.axhline(1, color=INK, lw=0.8)
    ratios.set(ylabel="measured / model", ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=5)
    return figure
