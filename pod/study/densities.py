"""A table of densities from a model, at given places."""

from pathlib import Path
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.atmosphere.thermosphere import Thermosphere
from pod.errors import PodError, suggest
from pod.formats import points
from pod.formats.coefficients import find_coefficients


def model_named(name: str, coefficients: str | None, polar_blend: bool) -> Thermosphere:
    if name.lower() == "vira":
        return Thermosphere.vira(find_coefficients(coefficients or "vira"), polar_blend)
    if name.lower() != "hedin":
        raise PodError(f'--model: "{name}" is not a model. {suggest(name, ["vira", "hedin"])}')
    if coefficients or polar_blend:
        raise PodError(
            "--coefficients and --polar-blend are for VIRA. Leave them out, or use --model vira."
        )
    return Thermosphere.hedin()


def evaluate_table(
    path: Path, model: Thermosphere, species: bool
) -> tuple[dict[str, Any], list[Array]]:
    """The file's columns with the model's added, and the places."""
    table, place = points.read_places(path)
    air = model.at(*place)
    if len(undefined := np.flatnonzero(np.isnan(air.density))):
        raise table.error(undefined[0], model.why_undefined(place[0][undefined[0]]))
    added = {"density_kg_m3": air.density, "temperature_k": air.temperature}
    if species:
        added |= {f"n_{name}_m3": values for name, values in air.number_densities.items()}
    numeric = {table.column(names): table.as_written(names) for names in points.PLACE}
    columns = {
        f"input_{title}" if title.lower() in added else title: numeric.get(k, table.cells(k))
        for k, title in enumerate(table.header)
    }
    return columns | added, place
