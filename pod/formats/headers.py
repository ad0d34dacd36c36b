"""What the title of a column says: its name, and its unit or time scale."""

import re
from collections.abc import Sequence

Names = Sequence[str]  # what one column may be called

OTHER_SCALES = ("UT1", "ET", "TCB", "TCG", "TDT", "SCLK")

_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(
    r"(.+?)_(kg_m3|g_cm3|kgm3|gcm3|m_s2|km_s2|mm_s|km_s|m_s|km|m|deg|rad|h|s|hz|sfu|utc|tdb|tai|tt|gps)"
)
_OF_GRAM = re.compile(r"([A-Z][A-Za-z0-9]*)_(kgm3|km|deg|hr|s|Pa|K|pct)")  # LocalSolarTime_hr
_SCALE = re.compile(
    rf"(?<![A-Z0-9])(UTC|TDB|TAI|TT|GPS|{'|'.join(OTHER_SCALES)})(?![A-Z0-9])", re.IGNORECASE
)


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


def name_and_unit(title: str) -> tuple[str, str | None]:
    if found := _BRACKETED.fullmatch(title[:200]):
        return plain(found[1]), found[2].strip()
    if found := _OF_GRAM.fullmatch(title.strip()[:200]):
        return plain(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", found[1])), found[2]
    if found := _SUFFIX.fullmatch(plain(title)):
        return found[1], found[2].replace("_", "/")
    return plain(title), None


def matches(header: list[str], names: Names) -> list[int]:
    """The columns that go by the first of `names` that any does, with or without a unit."""
    spellings = {title: (plain(title), name_and_unit(title)[0]) for title in set(header)}
    for name in map(plain, names):
        if found := [k for k, title in enumerate(header) if name in spellings[title]]:
            return found
    return []


def resembles(title: str, name: str) -> bool:
    """Whether the title has the name among its words."""
    return f"_{plain(name)}_" in f"_{name_and_unit(title)[0]}_"


def scales_in(text: str) -> set[str]:
    """The time scales that a title or a comment names. Two letters must be capitals, or end it."""
    return {
        found[1].upper()
        for found in _SCALE.finditer(text[:500])
        if len(found[1]) > 2 or found[1].isupper() or not text[found.end() :].strip(' )]"')
    }
