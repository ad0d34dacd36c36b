"""Units as people write them, and as the CF conventions do."""

import functools
import re
import warnings
from contextlib import suppress

from pod.errors import PodError

# Names that astropy lacks, for units that it has.
_ALIASES = {
    "deg": "degrees degree_north degrees_north degree_N degrees_N degreeN degreesN "
    "degree_east degrees_east degree_E degrees_E degreeE degreesE",
    "rad": "radians",
    "m": "meters metre metres",
    "km": "kilometers kilometre kilometres",
    "kg": "kilograms",
    "s": "seconds sec secs",
    "ms": "msec milliseconds",
    "us": "usec microseconds",
    "ns": "nsec nanoseconds",
    "min": "minutes",
    "h": "hours hrs",
    "d": "days",
    "yr": "years",
    "Hz": "hz",
}


@functools.lru_cache(maxsize=256)
def factor(unit: str, target: str) -> float:
    """What a value in `unit` is multiplied by to be in `target`.

    Capitals throughout, as in KG/M3, are read as lower case if need be.
    """
    from astropy import units  # slow to import

    text = re.sub(r"^/", "1/", re.sub(r"^(kg|g)(c?m3)$", r"\1/\2", unit.strip(), flags=re.I))
    text = text.replace("²", "2").replace("³", "3").replace("−", "-").replace("⁻", "-")
    aliases = {name: units.Unit(own) for own, names in _ALIASES.items() for name in names.split()}
    known = False
    with units.add_enabled_aliases(aliases), warnings.catch_warnings(action="ignore"):
        for spelling in (text, text.lower() if text.isupper() or text.istitle() else text):
            with suppress(ValueError, TypeError, ArithmeticError):
                parsed, known = units.Unit(spelling), True
                return float(parsed.to(target))
    cause = "is the wrong kind of unit" if known else "is not a known unit"
    raise PodError(f'"{unit}" {cause}. Use one that converts to {target}.')
