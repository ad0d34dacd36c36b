"""Daily solar flux: a table of dates and F10.7, or CelesTrak's space-weather file in either
form.
"""

from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.atmosphere.flux import FLUX_RANGE, History, running_mean
from pod.environment.constants import DAY
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.table import Table, read_table
from pod.formats.text import read_text

DATE = ("date", "time", "day")
# CelesTrak's adjusted columns are the ones at 1 au.
DAILY = ("f107", "f10.7_adj", "f10.7", "flux")
_MEAN = ("f107_mean", "f10.7_adj_center81")
_KIND = ("f10.7_data_type",)
_GEOMAGNETIC = r"bsrn|nd|kp\d?|kp_sum|ap\d?|ap_avg|cp|c9|isn|dst|sunspots?(_number)?"
_OTHER_FLUXES = r"f10\.7_(obs|(obs|adj)_(center|last)81)"
_FIXED_WIDTH_ONLY = ("BSRN", "ND", "Kp", "Ap", "Cp", "C9", "ISN", "Q", "observed F10.7", "Lst81")
_LONGEST = 200_000  # days


def is_celestrak(text: str) -> bool:
    return "BEGIN OBSERVED" in text.upper()


def read_solar_flux(path: Path) -> History:
    text = read_text(path)
    table = (
        _fixed_width(path, text) if is_celestrak(text) else read_table(path, [DATE, DAILY], text)
    )
    table.pass_over(_GEOMAGNETIC + f"|{_OTHER_FLUXES}" * table.has(["f10.7_adj"]))
    days = table.days(DATE)
    table.require(np.diff(days, prepend=days[0] - 1) > 0, DATE, "a later day than the row before")
    table.require(days < days[0] + _LONGEST, DATE, "within five centuries of the first")
    # Only CelesTrak's forecasts, which are monthly, are filled in.
    monthly = np.zeros(len(table), bool)
    if table.has(_KIND):
        monthly = np.array([kind.upper() == "PRM" for kind in table.text(_KIND)])
    fills: dict[int, str] = {}

    def every_day(names: tuple[str, ...]) -> Array:
        values, (low, high) = table.numbers(names, blank=np.nan), FLUX_RANGE
        possible = ~((values < low) | (values > high))
        table.require(possible, names, f"from {low} to {high} solar flux units")
        for row in np.flatnonzero(table.fills(names)):
            fills[days[row] - days[0]] = f"line {table.lines[row]}: the flux is {values[row]:g}"
            values[row] = np.nan
        span = np.arange(days[0], days[-1] + 1)
        following = np.searchsorted(days, span)
        known = (days[following] == span) | monthly[following]
        return np.where(known, np.interp(span, days, values), np.nan)

    daily = every_day(DAILY)
    mean = every_day(_MEAN) if table.has(_MEAN) else running_mean(daily)
    return History(str(path), days[0] * DAY, daily, mean, fills)


def _fixed_width(path: Path, text: str) -> Table:
    """FORMAT(I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1).

    Each kind of forecast only goes on from where the rows before it end.
    """
    ledger.harmless(path, "column", _FIXED_WIDTH_ONLY)
    rows: list[list[str]] = []
    lines, section = [], ""
    for number, line in enumerate(text.upper().split("\n"), start=1):
        if line.startswith(("BEGIN", "END")):
            section = line if line.startswith("BEGIN") else ""
        elif section and line.strip() and not line.startswith("#"):
            if len(line) < 106:
                raise PodError(f"{path}, line {number}: the row is cut short. Get the file again.")
            kind = "PRM" if "MONTHLY" in section else "OBS"
            date = "-".join(part.zfill(2) for part in line[:10].split())
            if rows and date <= rows[-1][0] and "MONTHLY" in section:
                ledger.harmless(path, "repeating section", [section.split()[-1]])
                continue
            rows.append([date, line[92:98].strip(), line[100:106].strip(), kind])
            lines.append(number)
    if not rows:
        raise PodError(f"{path}: there are no rows after BEGIN OBSERVED. Get the file again.")
    return Table(path, [DATE[0], DAILY[0], _MEAN[0], _KIND[0]], rows, lines, False)
