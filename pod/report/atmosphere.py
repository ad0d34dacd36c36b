"""A thermosphere model at a glance."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.atmosphere.thermosphere import Thermosphere
from pod.report.page import panels, save_figure, styled

_HOURS = np.linspace(0, 24, 97)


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
