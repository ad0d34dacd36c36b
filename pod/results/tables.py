"""A run's arrays as labelled tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pod.arrays import Array
from pod.environment.time import LeapSeconds, tai_minus_utc, tdb_minus_tai, with_leap_seconds
from pod.errors import PodError, suggest

if TYPE_CHECKING:
    import pandas as pd

_J2000 = np.datetime64("2000-01-01T12:00:00", "us")


def utc_times(tai: Array) -> Any:
    """From TAI seconds since J2000. NumPy has no leap second, so one shows as the next second."""
    utc = tai - tai_minus_utc(tai - tai_minus_utc(tai))
    return _J2000 + np.round(utc * 1e6).astype("timedelta64[us]")


def leap_seconds_of(assessment: xr.Dataset) -> LeapSeconds:
    """Those that a kernel of the study added to pyerfa's."""
    pairs = np.reshape(assessment.attrs.get("leap_seconds", []), (-1, 2))
    return tuple((float(midnight), int(step)) for midnight, step in pairs)


def table_of(assessment: xr.Dataset, dimension: str) -> "pd.DataFrame":
    """The variables along one dimension, without its name before theirs, and with times in UTC."""
    import pandas as pd  # slow to import

    known = [
        str(name)
        for name in assessment.dims
        if any(str(k).startswith(f"{name}_") for k in assessment.data_vars)
    ]
    if dimension not in known:
        raise PodError(f'this estimator has no table "{dimension}". {suggest(dimension, known)}')
    columns = {}
    for key, variable in assessment.data_vars.items():
        name, values = str(key).removeprefix(f"{dimension}_"), variable.values
        if variable.dims[0] != dimension:
            continue
        if name in ("tai", "tdb"):
            with with_leap_seconds(leap_seconds_of(assessment)):
                columns["time_utc"] = utc_times(values - tdb_minus_tai(values) * (name == "tdb"))
        elif values.ndim > 1:
            axes = assessment[variable.dims[1]].values
            columns |= {f"{name}_{axis}": each for axis, each in zip(axes, values.T, strict=True)}
        else:
            columns[name] = values
    return pd.DataFrame(dict(sorted(columns.items(), key=lambda pair: pair[0] != "time_utc")))


def residual_table(
    tracking: xr.Dataset, assessment: xr.Dataset, elevation: Array
) -> "pd.DataFrame":
    counts, stations = table_of(assessment, "count"), tracking["station_name"].values
    return counts[["time_utc", "arc"]].assign(
        station=stations[tracking["receiver"].values],
        transmitter=stations[tracking["transmitter"].values],
        link=tracking["link_name"].values[tracking["link"].values],
        count_time_s=tracking["count_time"].values,
        residual_m_s=counts["residual"],
        sigma_m_s=counts["sigma"],
        elevation_deg=np.degrees(elevation),
        used=counts["used"].astype(bool),
    )


def labelled(matrix: Array, names: Array) -> xr.DataArray:
    return xr.DataArray(matrix, {"parameter": names, "other_parameter": names})
