"""The Deep Space Network's media calibrations (TRK-2-23): commands that each end in a full stop."""

import re
from dataclasses import replace
from pathlib import Path

from pod.environment.time import parse_utc
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.text import parse_number, read_text
from pod.tracking.media import DOPPLER, DRY, IONOSPHERE, RANGE, WET, Card

_KINDS = {"DRYNUPART": DRY, "WETNUPART": WET, "CHPART": IONOSPHERE}
_SERIES = ("CONST", "NRMPOW", "TRIG")
_CLAUSE = re.compile(r"(?:BY)?([A-Z]+)\(([^()]*)\)")
_TIME = re.compile(r"(\d\d|\d{4})/(\d\d?)/(\d\d?)(?:,(\d\d?)(?::(\d\d?)(:[\d.]+)?)?)?")
_OBSERVABLES = {
    **dict.fromkeys(("ALL", "DOPRNG"), (DOPPLER, RANGE)),
    DOPPLER: (DOPPLER,),
    RANGE: (RANGE,),
}
_KNOWN = {"ADJUST", "MODEL", "FROM", "TO", "AFTER", "BEFORE", "DSN", "SCID"}
_EVER = "1960/01/01", "2100/01/01"
_WHOLE = 1.0  # metres: the dry delay is twice this, and any correction to it is centimetres


def is_cards(text: str) -> bool:
    return bool(re.search(r"^\s*(ADJUST|DELETE)\s*\(", text[:20_000], re.IGNORECASE | re.MULTILINE))


def read_cards(path: Path, spacecraft: int | None = None) -> list[Card]:
    """An ionosphere's card is for one line of sight, so only that `spacecraft`'s are kept."""
    cards, command, first = [], "", 0
    for number, line in enumerate(read_text(path).upper().split("\n"), start=1):
        first = first if command else number
        command += re.sub(r'[\s"]', "", line.partition("#")[0])
        if command.endswith(")."):
            try:
                cards += _card(path, command[:-1], spacecraft)
            except PodError as error:
                raise PodError(f"{path}, line {first}: {error}") from None
            command = ""
    if command or not first or not is_cards(read_text(path)):
        cause = "the last card does not end in a full stop. Is the file cut short?"
        raise PodError(
            f"{path}, line {first}: {cause}"
            if command.startswith(("ADJUST", "DELETE"))
            else f"{path}: these are not TRK-2-23 cards, which start with ADJUST."
        )
    dry = {(c.site, c.is_fitted, c.first) for c in cards if c.kind == DRY and c.is_whole}
    # A wet card is the whole delay if its dry twin is.
    return [
        replace(c, is_whole=True) if c.kind == WET and (c.site, c.is_fitted, c.first) in dry else c
        for c in cards
    ]


def _card(path: Path, command: str, spacecraft: int | None) -> list[Card]:
    pairs = _CLAUSE.findall(command)
    clauses = dict(pairs)
    if _CLAUSE.sub("", command) or len(clauses) < len(pairs):
        raise PodError("this card is garbled, or lacks its full stop. Get the file again.")
    if "DELETE" in clauses:
        ledger.unused(path, "command", [command], "Remove any bad counts from the tracking file.")
        return []
    # A leading D only says that the numbers are in double precision.
    series = [(key.removeprefix("D"), key) for key in clauses if key.removeprefix("D") in _SERIES]
    for key in ("ADJUST", "MODEL", "DSN"):
        if key not in clauses:
            raise PodError(f"this card has no {key}. pod needs ADJUST, MODEL and DSN.")
    if len(series) != 1:
        raise PodError(f"this card needs just one of {', '.join(_SERIES)}.")
    if others := sorted(clauses.keys() - _KNOWN - {series[0][1]}):
        ledger.unused(path, "card", (f"with {each}" for each in others))
    elif clauses["MODEL"] not in _KINDS or clauses["ADJUST"] not in _OBSERVABLES:
        ledger.unused(path, "card", [f"of {clauses['MODEL']} for {clauses['ADJUST']}"])
    elif spacecraft is not None and clauses.get("SCID", str(spacecraft)).lstrip("0") != str(
        spacecraft
    ):
        advice = "If it is this one, give that number, negative, as spacecraft.naif_id."
        ledger.unused(path, "calibration", [f"for spacecraft {clauses['SCID']}"], advice)
    else:
        return [_checked(path, clauses, series[0][0], clauses[series[0][1]])]
    return []


def _checked(path: Path, clauses: dict[str, str], series: str, numbers: str) -> Card:
    terms = [term for word in numbers.split(",") if (term := parse_number(word)) is not None]
    sound = {"CONST": len(terms) == 1, "TRIG": len(terms) % 2 == 0 and terms and terms[0] > 0}
    if len(terms) != numbers.count(",") + 1 or not sound.get(series, True):
        raise PodError(f"{series}({numbers[:60]}) lacks a number, or has a wrong one. Correct it.")
    start, end = (
        clauses.get("FROM") or clauses.get("AFTER"),
        clauses.get("TO") or clauses.get("BEFORE"),
    )
    # A series counts its time from the start, and a polynomial to the end too.
    if not {"CONST": start or end, "TRIG": start}.get(series, start and end) or (
        "FROM" in clauses and not end
    ):
        raise PodError(f"this card has no {'TO' if start else 'FROM'}, which it needs. Add that.")
    first, last = _tag(start or _EVER[0]), _tag(end or _EVER[1])
    if last <= first:
        raise PodError("this card ends before it starts. Correct its times.")
    period, kind = terms.pop(0) if series == "TRIG" else 0.0, _KINDS[clauses["MODEL"]]
    return Card(
        *(kind, clauses["DSN"].lstrip("0") or "0", first, last, tuple(terms), period),
        is_fitted=series == "NRMPOW",
        is_whole={DRY: terms[0] > _WHOLE, WET: series == "TRIG"}.get(kind, True),
        observables=_OBSERVABLES[clauses["ADJUST"]],
        file=path.name,
    )


def _tag(text: str) -> int:
    """Years from 69 are of the twentieth century."""
    if not (found := _TIME.fullmatch(text)):
        raise PodError(f'"{text}" is not a time like 06/02/01,18:00. Correct it.')
    year, month, day, hour, minute = (int(each or 0) for each in found.groups()[:5])
    year += 0 if year > 99 else 1900 if year >= 69 else 2000
    return parse_utc(f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}{found[6] or ':00'}")
