"""The radar's landmarks and their residuals, in a report."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pod.assessment.tie_points import LANDMARK, SIGHTING
from pod.report.page import INK, Section, colour, dates, panels
from pod.results.figures import Entry

_KINDS = {"range": "range residual, m", "rate": "range rate residual, m/s"}


def tie_point_sections(
    entries: Mapping[str, Entry], assessments: Mapping[str, xr.Dataset]
) -> Iterator[Section]:
    for name, each in ((k, v) for k, v in assessments.items() if LANDMARK in v.dims):
        found, is_fit = entries[name]["tie_points"], not entries[name]["covariance_only"]
        text = f"{found['landmarks']:,} landmarks, by {found['used']:,} sightings, tie the orbits."
        if is_fit:
            text += (
                f" {found['rejected']:,} more were rejected as wrong matches. A landmark takes up "
                "three of its own values, so one with few sightings has residuals below the noise."
            )
        figures = [_map(each, is_fit), *([_residuals(each)] if is_fit else [])]
        yield Section(f"Tie points of {name}", text, figures)


def _map(found: xr.Dataset, is_fit: bool) -> Figure:
    figure, (axis,) = panels(height=4.6)
    longitude, latitude = (
        np.degrees(found[f"{LANDMARK}_{k}"].values) for k in ("longitude", "latitude")
    )
    values = found[f"{LANDMARK}_{'normalized_rms' if is_fit else 'used'}"].values
    top = 2.0 if is_fit else np.percentile(values, 98)
    dots = axis.scatter(longitude, latitude, 6, values, linewidths=0, vmin=0.0, vmax=top)
    figure.colorbar(
        dots, label="residual / sigma, RMS" if is_fit else "sightings", extend="max", shrink=0.8
    )
    if (is_doubted := found[f"{LANDMARK}_rejected"].values > 0).any():
        axis.plot(
            longitude[is_doubted],
            latitude[is_doubted],
            "x",
            color=INK,
            ms=3,
            mew=0.4,
            label="has a rejected sighting",
        )
        axis.legend(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    axis.set(
        xlim=(0, 360),
        ylim=(-90, 90),
        xlabel="east longitude, deg",
        ylabel="latitude, deg",
        aspect=1,
    )
    return figure


def _residuals(found: xr.Dataset) -> Figure:
    figure, axes = panels(2, height=3.8, sharex=True)
    used = found[f"{SIGHTING}_used"].values
    for axis, (kind, label) in zip(axes, _KINDS.items(), strict=True):
        times, values = (found[f"{SIGHTING}_{k}"].values[used] for k in ("tdb", f"{kind}_residual"))
        axis.plot(
            dates(times),
            values,
            ".",
            ms=1.2 if len(times) > 10_000 else 2.5,
            mew=0,
            color=colour(0),
        )
        axis.set_ylabel(label.replace(" residual", "\nresidual"))
    return figure
