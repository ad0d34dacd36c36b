"""What pod reads in a file of any kind that it knows, and what it does not."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from pod.environment import spice
from pod.environment.constants import DAY
from pod.environment.stations import is_built_in, plain_name, station_named
from pod.environment.time import Epoch, format_utc
from pod.errors import PodError
from pod.formats import (
    ccsds,
    delimited,
    iers,
    ifms,
    kernels,
    media_cards,
    odf,
    points,
    solar_flux,
    spk,
)
from pod.formats.coefficients import read_coefficients
from pod.formats.counts import Tracking, several_spacecraft
from pod.formats.density import NETCDF_MARKS, USUAL_NAMES, Layout, read_grid, read_series
from pod.formats.fields import read_field
from pod.formats.headers import Names
from pod.formats.kernel_files import read_kernels
from pod.formats.ledger import Ledger
from pod.formats.oem import read_oem
from pod.formats.scatter import read_scatter
from pod.formats.tags import TIME, read_tags
from pod.formats.text import decoded, first_bytes, read_bytes
from pod.formats.topography import read_topography
from pod.formats.tracking import read_records

Describe = Callable[[Path], Iterator[str]]

_SNIFFED = 200_000


def inspect(path: Path) -> list[str | list[list[str]]]:
    """Lines and tables."""
    with Ledger(lenient=True).open() as account:
        if describe := _kind(path):
            lines: list[str | list[list[str]]] = [*describe(path)]
            left_out = []
        else:
            tracking = read_records([path])
            tracking.keep_sound()
            tracking.keep_one_channel()
            if len(names := tracking.spacecraft()) > 1:
                account.note(several_spacecraft(names))
            lines = [*_tracking(tracking)]
            left_out = [tracking.describe_unused()] * bool(+tracking.unused)
    return [*lines, *_not_used(account, left_out)]


def _not_used(account: Ledger, records: list[str]) -> Iterator[str]:
    yield "Not used: " + ("\n  ".join([*records, *account.notices]) or "none")
    if account.remarks:
        yield "\n  ".join(["Passed over, because it cannot change a result:", *account.remarks])


def _kind(path: Path) -> Describe | None:
    """None for tracking, which is also what a file of no known kind is refused as."""
    if path.is_file() and (start := first_bytes(path)).startswith((b"DAF/", b"NAIF/DAF", b"DAS/")):
        return _spk if start.startswith((b"DAF/SPK", b"NAIF/DAF")) else _kernel
    raw = read_bytes(path)
    if odf.is_odf(raw):
        return None
    if raw.startswith(b"KPL/") or b"\\begindata" in raw[:_SNIFFED]:
        return _kernel
    if raw.startswith(NETCDF_MARKS):
        return _grid
    text = decoded(path, raw)[:_SNIFFED]
    if kind := ccsds.kind_of(text):
        return _oem if kind == "OEM" else None
    if ifms.is_ifms(text):
        return None
    if iers.is_iers(text):
        return _orientation
    if media_cards.is_cards(text):
        return _cards
    if solar_flux.is_celestrak(text):
        return _flux
    if re.search("end_of_head|POTFIELD|PDS_VERSION_ID", text, re.IGNORECASE):
        return _field
    if text.lstrip().startswith("{"):
        return _coefficients
    return _kind_of_table(path, text)


def _kind_of_table(path: Path, text: str) -> Describe | None:
    lines = text.split("\n")

    def has(*columns: Names) -> bool:
        try:
            delimited.find_header(path, lines, columns)
        except PodError:
            return False
        return True

    if re.search("doppler|range.rate|ref.freq|start.time", text[:20_000], re.IGNORECASE):
        return None
    time, altitude, density = (USUAL_NAMES[k] for k in ("time", "altitude", "density"))
    by_columns: list[tuple[list[Names], Describe]] = [
        ([altitude, (*points.FLUX, *points.ORBIT, *points.SIGMA, "orbit_number")], _points),
        ([altitude, density], _grid),
        ([time, (*density, *USUAL_NAMES["acceleration"])], _series),
        ([solar_flux.DATE, solar_flux.DAILY], _flux),
        ([points.HOUR, ("sigma_log_density", "sigma")], _scatter),
        ([("coefficient", "name"), ("value",)], _coefficients),
        ([altitude], _grid),
    ]
    found = next((describe for columns, describe in by_columns if has(*columns)), None)
    rows = [line for line in lines[:50] if line.strip() and not line.startswith("#")]
    if found or not rows:
        return found
    if re.fullmatch(r"\s*\d+[\s,]+\d+([\s,]+[-+.\deEdD]+){2,4}[\s,]*", rows[-1][:400]):
        return _topography if re.search(r"^\s*0[\s,]+0[\s,]+0?\.?6\.?0", text, re.M) else _field
    is_date = re.fullmatch(r"[\s\"]*\d{4}[-/.]\w+[-/.T\d :]*[A-Z\s\"]*", rows[-1][:100])
    others = re.search("station|count", text[:2000], re.IGNORECASE)  # a Doppler table at fault
    return _times if is_date or (has(TIME) and not others) else None


def _tracking(tracking: Tracking) -> Iterator[str | list[list[str]]]:
    counts, ramps = tracking.counts, sum(map(len, tracking.ramps.values()))
    yield f"{len(counts) + tracking.unused.total()} data records, {ramps} ramps"
    if not counts:
        return
    first, last = format_utc(np.array([pick(c.tag for c in counts) for pick in (min, max)]), 3)
    spellings: dict[str, str] = {}
    names = {
        name: station_named(name).name
        if is_built_in(name)
        else spellings.setdefault(plain_name(name), name)
        for name in dict.fromkeys(each for c in counts for each in (c.receiver, c.transmitter))
    }
    two_way = sum(names[count.receiver] == names[count.transmitter] for count in counts)
    yield f"{two_way} two-way and {len(counts) - two_way} three-way counts, {first} to {last} UTC"
    if sent := sum(not np.isnan(count.after_sent) for count in counts):
        yield f"{sent} are tagged at transmission"
    if spacecraft := tracking.spacecraft():
        yield f"Spacecraft: {', '.join(spacecraft)}"
    kinds = Counter(
        (names[c.transmitter], names[c.receiver], c.link, f"{c.count_time:g} s") for c in counts
    )
    header = ["from", "to", "link", "count time", "counts"]
    yield [header, *([*kind, str(number)] for kind, number in sorted(kinds.items()))]


def _cards(path: Path) -> Iterator[str]:
    cards = media_cards.read_cards(path)
    for kind, number in Counter(card.kind for card in cards).items():
        own = [card for card in cards if card.kind == kind]
        first, last = format_utc(np.array([min(c.first for c in own), max(c.last for c in own)]), 0)
        yield f"{number} cards of the {kind}, {first} to {last} UTC"


def _orientation(path: Path) -> Iterator[str]:
    first, last = (
        Epoch(0).plus(t).iso(0)[:10] for t in iers.read_orientation(path).columns[0, [0, -1]]
    )
    yield f"The Earth's orientation from {first} to {last}"


def _oem(path: Path) -> Iterator[str]:
    for piece in read_oem(path).pieces:
        yield f"{len(piece.seconds)} states, {piece.epoch} to {piece.epoch.plus(piece.seconds[-1])}"


def _spk(path: Path) -> Iterator[str]:
    segments = spk.segments_of(path)
    for body in dict.fromkeys(each.body for each in segments):
        own = [each for each in segments if each.body == body]
        first, last = min(each.first for each in own), max(each.last for each in own)
        span = f"{Epoch(0).plus(max(first, -6e10))} to {Epoch(0).plus(min(last, 2e11))}"
        yield f"body {body}: {len(own)} segments, {span}"


def _kernel(path: Path) -> Iterator[str]:
    before = spice.kernels_in_use()
    try:
        spice.use_kernels(read_kernels([path]))
        kernels.account((), (), None)
        yield f"SPICE kernels: {', '.join(each.name for each in kernels.loaded())}"
    finally:
        spice.use_kernels(before)


def _field(path: Path) -> Iterator[str]:
    field = read_field(path)
    sigmas = "without" if field.sigmas is None else "with"
    yield f"A {field.tide_system} gravity field of degree {field.degree}, {sigmas} sigmas"
    yield f"GM {field.gm / 1e9:.6f} km3/s2, radius {field.radius / 1e3:g} km"


def _topography(path: Path) -> Iterator[str]:
    yield f"A shape to degree {read_topography(path).shape[1] - 1}"


def _flux(path: Path) -> Iterator[str]:
    history = solar_flux.read_solar_flux(path)
    days = len(history.daily)
    first, last = (Epoch(0).plus(history.first + k * DAY).iso(0)[:10] for k in (0, days - 1))
    yield f"Solar flux from {first} to {last}, with {np.isnan(history.daily).sum()} days missing"
    yield from (f"{each}, which marks a missing value" for each in [*history.fills.values()][:20])


def _grid(path: Path) -> Iterator[str]:
    sizes = zip(map(len, read_grid(path, Layout()).axes), USUAL_NAMES, strict=False)
    yield "A table of density: " + ", ".join(f"{n} of {axis}" for n, axis in sizes if n > 1)


def _series(path: Path) -> Iterator[str]:
    _, is_acceleration = read_series(path, Layout())
    yield f"A series of {'drag acceleration' if is_acceleration else 'density'}"


def _points(path: Path) -> Iterator[str]:
    table = points.read_points(path, points.ALTITUDE)
    columns = *points.PLACE, points.DENSITY, points.SIGMA, points.ORBIT, points.ARC, points.SOURCE
    found = [names[0] for names in columns if table.has(names) and table.text(names)]
    yield f"{len(table)} places in the atmosphere, with {', '.join(found)}"


def _scatter(path: Path) -> Iterator[str]:
    yield f"The density's scatter, up to {read_scatter(path).low.max():.3g}"


def _coefficients(path: Path) -> Iterator[str]:
    yield f"{len(read_coefficients(path))} coefficients of VIRA"


def _times(path: Path) -> Iterator[str]:
    tags = read_tags(path)
    first, last = format_utc(np.array([tags.min(), tags.max()]), 3)
    yield f"{len(tags)} times, {first} to {last} UTC"
