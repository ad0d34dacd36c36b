"""Figures of the estimators, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pod.assessment.scoring import whole_gravity
from pod.assessment.summary_keys import Estimate, title
from pod.gravity.field import KAULA_VENUS, degree_rms
from pod.report.page import FAINT, INK, colour, dates, literal, panels

Assessments = Mapping[str, xr.Dataset]

_MOST_POINTS = 30_000
_MOST_PANELS = 12


def residuals(assessments: Assessments) -> Figure:
    rows = len(assessments)
    figure, axes = panels(rows, 2, 0.5 + 1.7 * rows, width_ratios=[5, 1], sharex="col")
    for k, (name, each) in enumerate(assessments.items()):
        series, histogram = axes[2 * k : 2 * k + 2]
        used, values = each["count_used"].values, each["count_residual"].values * 1e3
        times, sigma = dates(each["count_tai"].values), each["count_sigma"].values * 1e3
        every = max(len(used) // _MOST_POINTS, 1)
        size = 1.2 if len(used) > 10_000 else 2.5
        series.plot(
            times[used][::every], values[used][::every], ".", ms=size, mew=0, color=colour(k)
        )
        series.set(title=name, ylabel="residual, mm/s")
        if not used.any():
            continue
        reach = 1.3 * np.percentile(np.abs(values[used]), 99.95)
        if (rejected := ~used & np.isfinite(values)).any():
            shown = np.clip(values[rejected], -reach, reach)
            series.plot(
                times[rejected],
                shown,
                "x",
                color=INK,
                mew=0.6,
                label="rejected (at the edge if beyond it)",
            )
            series.legend(loc="lower right", bbox_to_anchor=(1, 0.97), borderpad=0)
        series.set_ylim(-1.05 * reach, 1.05 * reach)
        grid = np.linspace(-5, 5, 61)
        counts = np.histogram((values / sigma)[used], grid)[0]
        histogram.stairs(
            counts / used.sum() / (grid[1] - grid[0]), grid, fill=True, color=colour(k)
        )
        histogram.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=INK, lw=0.9)
        histogram.set_yticks([])
    axes[-1].set_xlabel("residual / sigma")
    return figure


def residuals_by_arc(assessments: Assessments) -> Figure:
    figure, (axis,) = panels(height=2.6)
    for k, (name, each) in enumerate(assessments.items()):
        axis.plot(
            dates(each["arc_tdb"]),
            1e3 * each["arc_residual_rms"],
            "o",
            color=colour(k),
            label=name,
            ms=6 - 1.2 * min(k, 3),
        )
    first = next(iter(assessments.values()))
    arc = np.searchsorted(first["arc_number"], first["count_arc"])
    noise = np.sqrt(np.bincount(arc, first["count_sigma"] ** 2) / np.bincount(arc))
    axis.plot(dates(first["arc_tdb"]), 1e3 * noise, "_", color=INK, ms=10, label="sigma")
    axis.set(ylabel="RMS of each arc, mm/s", ylim=(0, 1.15 * axis.dataLim.ymax))
    figure.legend(loc="outside upper right", ncols=6)
    return figure


def line_of_sight(assessments: Assessments) -> Figure:
    """Around each periapsis of an eccentric orbit."""
    figure, (axis,) = panels()
    for k, (name, each) in enumerate(assessments.items()):
        altitude, times = each["count_altitude"].values, each["count_tai"].values
        rows = np.flatnonzero(altitude < 4e6)
        for n, near in enumerate(
            np.split(rows, np.flatnonzero(np.diff(times[rows]) > 1800) + 1)[:30]
        ):
            minutes = (times[near] - times[near[np.argmin(altitude[near])]]) / 60
            label = name if n == 0 else None
            axis.plot(
                minutes,
                1e5 * each["count_los_acceleration"].values[near],
                lw=0.7,
                color=colour(k),
                label=label,
            )
    axis.set(
        xlabel="minutes from the lowest count of the pass", ylabel="line-of-sight residual, mGal"
    )
    axis.legend()
    return figure


def gravity_spectrum(assessments: Assessments) -> Figure:
    figure, (axis,) = panels(height=4.2)
    solved = {name: whole_gravity(each) for name, each in assessments.items()}
    widest = max(solved.values(), key=lambda each: len(each["value"]))
    known = np.isfinite(widest["truth"]).all()

    def draw(terms: Any, style: str, **options: Any) -> None:
        spectrum = degree_rms(np.asarray(terms))
        axis.plot(
            np.arange(len(spectrum)) + 2, np.where(spectrum > 0, spectrum, np.nan), style, **options
        )

    draw(widest["truth" if known else "value"], "-", color=INK, label="signal")
    degrees = np.arange(2, np.sqrt(len(widest["value"]) + 4))
    axis.plot(degrees, KAULA_VENUS / degrees**2, color=FAINT, lw=0.9, label="Kaula's rule")
    if np.any(np.abs(before := widest["prior"] - widest["truth"]) > 0):
        draw(before, ":", color=FAINT, label="error before the fit")
    for k, (name, each) in enumerate(solved.items()):
        if len(each["value"]):
            draw(each["sigma"], "-", color=colour(k), label=f"{name}: formal 1σ")
            errors = each["value"] - each["truth"]
            if np.any(np.abs(errors) > 0):
                draw(
                    errors,
                    "o" if len(degrees) <= 50 else ".",
                    color=colour(k),
                    label=f"{name}: true error",
                )
    axis.set(xlabel="degree", ylabel="RMS of the normalised coefficients", yscale="log")
    axis.xaxis.get_major_locator().set_params(integer=True)
    figure.legend(loc="outside right upper")
    return figure


def degree_strength(assessments: Assessments) -> Figure:
    columns = min(len(assessments), 2)
    rows = -(-len(assessments) // columns)
    figure, axes = panels(rows, columns, rows * 4.4 / columns**0.7)
    for axis in axes[len(assessments) :]:
        axis.set_visible(False)
    for axis, (name, each) in zip(axes, assessments.items(), strict=False):
        mesh = axis.pcolormesh(each["longitude_deg"], each["latitude_deg"], each["degree_strength"])
        axis.set(title=name, xlabel="east longitude, deg", ylabel="latitude, deg", aspect=1)
        figure.colorbar(mesh, label="degree strength", shrink=0.8)
    return figure


def parameters(shared: Mapping[str, Mapping[str, Estimate]]) -> Figure:
    """A panel for each of the first few, with a bar for each estimator."""
    titles = {
        k: title(each) for found in shared.values() for k, each in found.items() if each["sigma"]
    }
    keys = list(titles)[:_MOST_PANELS]
    rows = -(-len(keys) // 2)
    figure, axes = panels(rows, 2, rows * (1.1 + 0.4 * len(shared)), sharey=True)
    for axis in axes[len(keys) :]:
        axis.set_visible(False)
    for axis, key in zip(axes, keys, strict=False):
        for k, found in enumerate(shared.values()):
            if (each := found.get(key)) and each["sigma"]:
                centre = each["prior"] if each["value"] is None else each["value"]
                axis.errorbar(centre, k, xerr=3 * each["sigma"], color=colour(k), lw=1, capsize=3)
                axis.errorbar(centre, k, xerr=each["sigma"], fmt="o", color=colour(k), lw=3.5, ms=7)
                if each["error"] is not None:
                    axis.axvline(each["truth"], color=INK, lw=1, ls="--")
        axis.set(
            xlabel=literal(titles[key]),
            yticks=range(len(shared)),
            yticklabels=list(shared),
            ylim=(len(shared) - 0.4, -0.6),
        )
        axis.locator_params("x", nbins=5)
    return figure


def orbit_errors(assessments: Assessments) -> Figure:
    figure, axes = panels(3, 1, 6, sharex=True)
    for index, axis in enumerate(axes):
        for k, (name, each) in enumerate(assessments.items()):
            times, label = dates(each["arc_tdb"]), name if index == 0 else None
            axis.plot(times, each["arc_error"][:, index], "o", color=colour(k))
            gaps = np.flatnonzero(np.diff(each["arc_number"]) > 1) + 1
            axis.plot(
                np.insert(times, gaps, times[gaps]),
                np.insert(each["arc_sigma"].values[:, index], gaps, np.nan),
                "_-",
                color=colour(k),
                lw=0.7,
                alpha=0.7,
                label=label,
            )
        axis.set(ylabel=f"{each['rtn'].values[index]}, m", yscale="log")
    figure.legend(loc="outside upper right", ncols=6)
    return figure


def joints(assessments: Assessments) -> Figure:
    figure, axes = panels(3, 1, 5.4, sharex=True)
    for index, axis in enumerate(axes):
        axis.axhline(0, color=INK, lw=0.8)
        for k, (name, each) in enumerate(assessments.items()):
            values, sigmas = (
                each[f"joint_{key}"].values[:, index] for key in ("difference", "sigma")
            )
            style: dict[str, Any] = {
                "fmt": "o",
                "capsize": 3,
                "label": name if index == 0 else None,
            }
            axis.errorbar(dates(each["joint_tdb"]), values, sigmas, color=colour(k), **style)
        axis.set(ylabel=f"{each['rtn'].values[index]}, m")
    figure.legend(loc="outside upper right", ncols=6)
    return figure


def range_residuals(assessments: Assessments) -> Figure:
    figure, (axis,) = panels(height=2.6)
    for k, (name, each) in enumerate(assessments.items()):
        times, values = (
            each[f"range_{key}"].values[each["range_used"].values] for key in ("tai", "residual")
        )
        axis.plot(dates(times), values, ".", ms=2.5, mew=0, color=colour(k), label=name)
    axis.set(ylabel="range residual, m")
    figure.legend(loc="outside upper right", ncols=6)
    return figure
