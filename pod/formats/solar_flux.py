"""Daily solar flux: a table of dates and F10.7, or CelesTrak's space-weather file in either
form.
"""

from pathlib import Path

import numpy as np

from pod.atmosphere.flux import History
from pod.compiled import Array
from pod.environment.constants import DAY
from pod.errors import PodError
from pod.formats.table import Table, read_table
from pod.formats.text import read_text

_DATE = ("date", "time", "day")
# CelesTrak's adjusted columns are the ones at 1 au.
_DAILY = ("f107", "f10.7_adj", "f10.7", "flux")
_MEAN = ("f107_mean", "f10.7_adj_center81")
_KIND = ("f10.7_data_type",)


def read_solar_flux(path: Path) -> History:
    text = read_text(path)
    if "BEGIN OBSERVED" in text.upper():
        table = _fixed_width(path, text)
    else:
        table = read_table(path, [_DATE, _DAILY], text)
    days = np.floor(table.tdb(_DATE, "UTC") / DAY + 0.5).astype(int)
    table.require(np.diff(days, prepend=days[0] - 1) > 0, _DATE, "a later day than the row before")
    # Only CelesTrak's forecasts, which are monthly, are filled in.
    monthly = np.zeros(len(table), bool)
    if table.has(_KIND):
        monthly = np.array([kind.upper() == "PRM" for kind in table.text(_KIND)])

    def every_day(names: tuple[str, ...]) -> Array:
        values = table.numbers(names, blank=np.nan)
        table.require(~(values <= 0), names, "above zero")
        span = np.arange(days[0], days[-1] + 1)
        following = np.searchsorted(days, span)
        known = (days[following] == span) | monthly[following]
        return np.where(known, np.interp(span, days, values), np.nan)

    if table.has(_MEAN):
        return History(str(path), days[0] * DAY, every_day(_DAILY), every_day(_MEAN))
    return History.with_running_mean(str(path), days[0] * DAY, every_day(_DAILY))


def _fixed_width(path: Path, text: str) -> Table:
    """FORMAT(I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1)."""
    rows, lines, section = [], [], ""
    for number, line in enumerate(text.upper().split("\n"), start=1):
        if line.startswith(("BEGIN", "END")):
            section = line if line.startswith("BEGIN") else ""
        elif section and line.strip() and not line.startswith("#"):
            if len(line) < 106:
                raise PodError(f"{path}, line {number}: the row is cut short. Get the file again.")
            kind = "PRM" if "MONTHLY" in section else "OBS"
            rows.append(
                ["-".join(line[:10].split()), line[92:98].strip(), line[100:106].strip(), kind]
            )
            lines.append(number)
    if not rows:
        raise PodError(f"{path}: there are no rows after BEGIN OBSERVED. Get the file again.")
    return Table(path, [_DATE[0], _DAILY[0], _MEAN[0], _KIND[0]], rows, lines, False)
