"""Data, truths and solutions as netCDF.

Whatever each arc has in a size of its own is stored end to end as NAME, with NAME_size for each
arc.
"""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from pod.arrays import Array
from pod.assessment.truth import Truth
from pod.dynamics.manoeuvres import Manoeuvre
from pod.environment.stations import Station
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.estimation.data import ArcData, Data
from pod.estimation.solution import ArcFit, Component, Kick, Learnt, Solution
from pod.estimation.weights.whitening import Noise
from pod.formats.writing import replacing
from pod.tracking.observations import LINKS, Observations, Ranges, Readings
from pod.tracking.radar import Landmarks, Sightings, TiePoints
from pod.version import __version__

_SLAB = 2**23  # doubles of a covariance written at one time
_OF_COUNTS = Observations.columns()
_IF_ANY = "higher_sigmas", "strength", "landmarks"
_FIT_ARRAYS = (
    "sigma",
    "used",
    "covariance",
    "cross_covariance",
    "orbit_seconds",
    "orbit_covariance",
    "end_covariance",
    "with_previous",
    "unlinked_ends",
    "sightings_used",
)


def save(path: Path, dataset: xr.Dataset) -> None:
    """The file is made in memory: HDF5 does not survive a full disk."""
    # With a Dask client of the user's open, xarray would ask it to lock that memory, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler=dask.get) if dask else nullcontext():
        content = bytes(dataset.assign_attrs(pod_version=__version__).to_netcdf(engine="h5netcdf"))
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def load(path: Path) -> xr.Dataset:
    with _reading(path):
        return xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)


def save_covariance(
    path: Path, covariance: Array, names: Sequence[str] = (), comment: str = ""
) -> None:
    """In slabs, because it may fill most of the memory."""
    with (
        replacing(path) as temporary,
        temporary.open("w+b") as stream,
        h5netcdf.File(stream, "w") as file,
    ):
        file.dimensions = {"parameter": len(covariance), "other_parameter": len(covariance)}
        file.attrs.update({"comment": comment} if comment else {})
        variable = file.create_variable("covariance", ("parameter", "other_parameter"), float)
        for dimension in file.dimensions if len(names) else ():
            file.create_variable(dimension, (dimension,), h5py.string_dtype())[:] = list(names)
        rows = max(_SLAB // max(len(covariance), 1), 1)
        for first in range(0, len(covariance), rows):
            variable[first : first + rows] = covariance[first : first + rows]


def load_covariance(path: Path) -> Array:
    with _reading(path), h5netcdf.File(path, "r") as file:
        return file["covariance"][:]


def mapped_covariance(path: Path) -> Array:
    """A large one is read only as far as it is used."""
    with _reading(path), h5py.File(path, "r") as file:
        stored = file["covariance"]
        if stored.size < 4 * _SLAB or stored.id.get_offset() is None:
            return stored[:]
        return np.memmap(path, stored.dtype, "r", stored.id.get_offset(), stored.shape)


def is_sound(path: Path) -> bool:
    """HDF5 notices a file that is cut short, or whose layout is damaged."""
    try:
        with h5py.File(path, "r") as file:
            file.visit(lambda name: None)
    except (OSError, RuntimeError, KeyError):
        return False
    return True


def length_of(path: Path, variable: str) -> int:
    with _reading(path), h5netcdf.File(path, "r") as file:
        return file[variable].shape[0]


def data_to_dataset(data: Data) -> xr.Dataset:
    all_counts = data.observations
    dataset = xr.Dataset({name: ("count", getattr(all_counts, name)) for name in _OF_COUNTS})
    for name, each in data.others.items():
        dataset = dataset.assign({f"{name}_{k}": (name, getattr(each, k)) for k in each.columns()})
        dataset[f"arc_{name}s"] = "arc", [len(arc.others.get(name, ())) for arc in data.arcs]
        if each.stations != all_counts.stations:
            dataset[f"{name}_stations"] = f"{name}_station", [site.name for site in each.stations]
    dataset["station_name"] = "station", [each.name for each in all_counts.stations]
    dataset["link_name"] = "links", list(LINKS)
    dataset["tags"].attrs["units"] = "ns from J2000, TAI"
    dataset["arc_number"] = "arc", [arc.number for arc in data.arcs]
    dataset["arc_epoch"] = (
        "arc",
        [arc.epoch.nanoseconds for arc in data.arcs],
        {"units": "ns from J2000, TDB"},
    )
    dataset["arc_length"] = "arc", [arc.length for arc in data.arcs]
    dataset["arc_counts"] = "arc", [len(arc.observations) for arc in data.arcs]
    dataset["arc_states"] = ("arc", "segment", "component"), [arc.states for arc in data.arcs]
    dataset.attrs["noise_free"] = int(data.noise_free)
    if burns := [(arc.number, each) for arc in data.arcs for each in arc.burns]:
        dataset["trim_burn_arc"] = "trim_burn", [number for number, _ in burns]
        dataset["trim_burn_delta_v"] = ("trim_burn", "rtn"), [each.delta_v for _, each in burns]
        for name in ("seconds", "sigma"):
            dataset[f"trim_burn_{name}"] = "trim_burn", [getattr(each, name) for _, each in burns]
    if points := data.tie_points:
        for name in Sightings.columns():
            values = getattr(points.sightings, name)
            dataset[f"radar_sighting_{name}"] = (
                ("radar_sighting", "range_or_rate")[: values.ndim],
                values,
            )
        dataset["radar_landmark_name"] = "radar_landmark", points.landmarks.names
        dataset["radar_landmark_place"] = ("radar_landmark", "xyz"), points.landmarks.places
        dataset.attrs["radar_landmark_sigma"] = points.landmarks.sigma
    return dataset.assign(_named("start_", data.starting_values))


def data_from(dataset: xr.Dataset, station_named: Callable[[str], Station]) -> Data:
    """Without any ramps, which are not stored."""
    stations = tuple(station_named(str(name)) for name in dataset["station_name"].values)
    # An older folder lacks the columns that no simulation then needed.
    plain = Observations.two_way(stations, dataset["tags"].values, 0.0, dataset["receiver"].values)
    columns_stored: dict[str, Any] = {k: dataset[k].values for k in _OF_COUNTS if k in dataset}
    counts = replace(plain, **columns_stored)
    ends = np.append(0, np.cumsum(dataset["arc_counts"].values))
    columns = (dataset[f"arc_{name}"].values for name in ("number", "epoch", "length", "states"))
    arcs = tuple(
        ArcData(
            int(number), Epoch(int(epoch)), float(length), states, counts[ends[k] : ends[k + 1]]
        )
        for k, (number, epoch, length, states) in enumerate(zip(*columns, strict=True))
    )
    for name in (str(each) for each in dataset.dims if f"{each}_tags" in dataset):
        kind, sites = Readings if f"{name}_value" in dataset else Ranges, stations
        if f"{name}_stations" in dataset:
            sites = tuple(station_named(str(each)) for each in dataset[f"{name}_stations"].values)
        records = kind(sites, {}, **{k: dataset[f"{name}_{k}"].values for k in kind.columns()})
        ends = np.append(0, np.cumsum(dataset[f"arc_{name}s"].values))
        arcs = tuple(
            replace(arc, others={**arc.others, name: records[first:end]}) if end > first else arc
            for arc, first, end in zip(arcs, ends, ends[1:], strict=False)
        )
    noise_free = bool(dataset.attrs.get("noise_free"))
    arcs, points = tuple(replace(a, burns=_burns(dataset, a.number)) for a in arcs), None
    if "radar_sighting" in dataset.dims:
        about = (dataset[f"radar_landmark_{name}"].values for name in ("name", "place"))
        landmarks = Landmarks(
            next(about), next(about), float(dataset.attrs["radar_landmark_sigma"])
        )
        sightings = Sightings(*(dataset[f"radar_sighting_{k}"].values for k in Sightings.columns()))
        points = TiePoints(landmarks, sightings)
    return Data(arcs, _with_prefix("start_", dataset), noise_free=noise_free, tie_points=points)


def _burns(dataset: xr.Dataset, arc: int) -> tuple[Manoeuvre, ...]:
    if "trim_burn" not in dataset.dims:
        return ()
    own = dataset["trim_burn_arc"].values == arc
    columns = (dataset[f"trim_burn_{name}"].values[own] for name in ("seconds", "delta_v", "sigma"))
    return tuple(
        Manoeuvre(float(seconds), step, sigma=float(sigma), trims=True)
        for seconds, step, sigma in zip(*columns, strict=True)
    )


def truth_to_dataset(truth: Truth) -> xr.Dataset:
    return xr.Dataset(_named("shared_", truth.values) | _ragged(truth.arcs))


def truth_from(dataset: xr.Dataset) -> Truth:
    return Truth(_with_prefix("shared_", dataset), tuple(_unragged(dataset)))


def solution_to_dataset(solution: Solution) -> xr.Dataset:
    """Less the shared parameters' covariance, which has a file of its own."""
    records = [
        {name: getattr(fit, name) for name in _FIT_ARRAYS}
        | {f"value_{name}": values for name, values in fit.values.items()}
        | {f"sigma_{name}": values for name, values in fit.sigmas.items()}
        for fit in solution.fits
    ]
    dataset = xr.Dataset(_named("shared_", solution.values) | _ragged(records))
    for name in ("number", "normalized_rms", "failure"):
        dataset[f"arc_{name}"] = "arc", [getattr(fit, name) for fit in solution.fits]
    dataset["arc_sigma_order"] = "arc", [" ".join(fit.sigmas) for fit in solution.fits]
    dataset = dataset.assign(
        _named("", {k: v.ravel() for k in _IF_ANY if len(v := getattr(solution, k))})
    )
    scalars = {
        name: getattr(solution, name) for name in ("message", "iterations", "cost", "change")
    }
    if solution.learnt != Learnt():
        scalars["learnt"] = json.dumps(asdict(solution.learnt))
    return dataset.assign_attrs(
        scalars, converged=int(solution.converged), order=" ".join(solution.values)
    )


def solution_from(dataset: xr.Dataset) -> Solution:
    fits = []
    columns = (
        dataset[f"arc_{name}"].values
        for name in ("number", "normalized_rms", "failure", "sigma_order")
    )
    for each, number, scatter, failure, order in zip(_unragged(dataset), *columns, strict=True):
        size = round(np.sqrt(len(each["covariance"])))
        fits.append(
            ArcFit(
                number=int(number),
                values={
                    name[6:]: values for name, values in each.items() if name.startswith("value_")
                },
                sigma=each["sigma"],
                used=each["used"].astype(bool),
                normalized_rms=float(scatter),
                failure=str(failure),
                sigmas={name: each[f"sigma_{name}"] for name in order.split()},
                covariance=each["covariance"].reshape(size, size),
                cross_covariance=each["cross_covariance"].reshape(
                    size, len(each["cross_covariance"]) // max(size, 1)
                ),
                orbit_seconds=each["orbit_seconds"],
                orbit_covariance=each["orbit_covariance"].reshape(-1, 6, 6),
                end_covariance=each.get("end_covariance", np.empty(0)).reshape(-1, 6, 6),
                with_previous=each.get("with_previous", np.zeros(36)).reshape(6, 6),
                unlinked_ends=each.get("unlinked_ends", np.empty(0)).reshape(-1, 6),
                sightings_used=each.get("sightings_used", np.empty(0)).astype(bool),
            )
        )
    about = dataset.attrs
    values = {name: dataset[f"shared_{name}"].values for name in about["order"].split()}
    sigmas, strength, landmarks = (np.asarray(dataset.get(name, ())) for name in _IF_ANY)
    outcome = bool(about["converged"]), str(about["message"]), int(about["iterations"])
    return Solution(
        values,
        tuple(fits),
        np.empty((0, 0)),
        *outcome,
        float(about["cost"]),
        float(about["change"]),
        _learnt_from(json.loads(about["learnt"])) if "learnt" in about else Learnt(),
        higher_sigmas=sigmas,
        strength=strength,
        landmarks=landmarks.reshape(-1, 3),
    )


def _learnt_from(stored: dict[str, Any]) -> Learnt:
    priors = {label: Component(**each) for label, each in stored["priors"].items()}
    noise = {kind: Noise(**each) for kind, each in stored["noise"].items()}
    kicks = tuple(Kick(**each) for each in stored.get("kicks", ()))
    return Learnt(priors, noise, stored["settled"], kicks, stored.get("is_tied", False))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError) as error:
        raise PodError(
            f"{path} cannot be read: {error}. Run the scenario again with --overwrite."
        ) from None


def _named(prefix: str, arrays: Mapping[str, Array]) -> dict[str, tuple[str, Array]]:
    return {prefix + name: (f"{prefix}{name}_index", values) for name, values in arrays.items()}


def _with_prefix(prefix: str, dataset: xr.Dataset) -> dict[str, Array]:
    names = [str(name) for name in dataset.data_vars if str(name).startswith(prefix)]
    return {name.removeprefix(prefix): dataset[name].values for name in names}


def _ragged(records: Sequence[Mapping[str, Array]]) -> dict[str, tuple[str, Array]]:
    """An arc that lacks an entry has a size of −1."""
    variables: dict[str, tuple[str, Any]] = {}
    for name in dict.fromkeys(name for record in records for name in record):
        values = np.concatenate([np.ravel(record[name]) for record in records if name in record])
        sizes = np.array([record[name].size if name in record else -1 for record in records])
        variables |= _named("", {name: values}) | {f"{name}_size": ("arc", sizes)}
    return variables


def _unragged(dataset: xr.Dataset) -> list[dict[str, Array]]:
    records: list[dict[str, Array]] = [{} for _ in range(dataset.sizes["arc"])]
    for name in (str(each) for each in dataset.data_vars if f"{each}_size" in dataset):
        sizes = dataset[f"{name}_size"].values
        parts = np.split(dataset[name].values, np.cumsum(np.maximum(sizes, 0)))
        for record, size, part in zip(records, sizes, parts, strict=False):
            if size >= 0:
                record[name] = part
    return records
