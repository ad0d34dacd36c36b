"""Values of the standard library, NumPy, pandas and astropy, as a scenario file would have them."""

import datetime
import numbers
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from pod.errors import PodError


def plain(value: Any) -> Any:
    """Tables, lists, numbers and strings. A date keeps its scale, and a quantity its unit."""
    if value is None:
        return False
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset) or np.ndim(value):
        return [plain(each) for each in value]
    if _is(value, "astropy.units", "Quantity"):
        return _quantity(value)
    if _is(value, "astropy.time", "TimeDelta"):
        return f"{float(value.sec)!r} s"
    if _is(value, "astropy.time", "Time"):
        return _astropy_time(value)
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return plain(np.asarray(value)[()])  # an array of no dimensions
    if isinstance(value, datetime.timedelta | np.timedelta64) or _is(
        value, "pandas.tseries.offsets", "Tick"
    ):
        return _duration(value)
    if isinstance(value, datetime.datetime) and value.tzinfo:
        return value.astimezone(datetime.UTC).replace(tzinfo=None).isoformat() + " UTC"
    if isinstance(value, str | bool | np.bool_):
        return str(value) if isinstance(value, str) else bool(value)
    if isinstance(value, numbers.Real | Decimal):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return str(value)  # a date with no zone is then refused, for lack of a time scale


def _is(value: Any, module: str, name: str) -> bool:
    """Without importing the module, which is slow."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _quantity(value: Any) -> str | float:
    if value.unit.is_equivalent(""):
        return float(value.to_value(""))
    return f"{float(value.value)!r} {value.unit}"  # NumPy would print it to eight figures


def _astropy_time(time: Any) -> str:
    if time.scale not in ("utc", "tai", "tt", "tdb"):
        if time.scale not in ("tcb", "tcg"):
            raise PodError(f"{time} is in {time.scale.upper()}. Convert it to UTC or TDB.")
        time = time.tdb
    exact = type(time)(time, format="isot", precision=9)
    exact.out_subfmt = "*"
    return f"{exact.value} {time.scale.upper()}"


def _duration(value: Any) -> str:
    import pandas as pd  # slow to import

    try:
        if isinstance(value, np.timedelta64) and np.datetime_data(value)[0] == "generic":
            raise ValueError
        span = pd.Timedelta(value)
        return f"{float(span.to_timedelta64() / np.timedelta64(1, 's'))!r} s"
    except (ValueError, OverflowError, AttributeError):  # the last is NaT's
        raise PodError(f"{value!r} is no fixed length of time. Give it in days or less.") from None
