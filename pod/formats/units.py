"""Units as people write them."""

import functools
import re

from pod.errors import PodError

_SPELLINGS = {
    "kgm3": "kg/m3",
    "gcm3": "g/cm3",
    "°": "deg",
    "degrees": "deg",
    "degrees_north": "deg",
    "hours": "h",
    "hrs": "h",
    "days": "d",
    "years": "yr",
    "minutes": "min",
    "seconds": "s",
    "sec": "s",
    "nsec": "ns",
    "usec": "us",
    "msec": "ms",
    "hz/s": "Hz/s",
    "hz/sec": "Hz/s",
    "meters": "m",
    "metres": "m",
    "hz": "Hz",
}


@functools.lru_cache(maxsize=256)
def factor(unit: str, target: str) -> float:
    """What a value in `unit` is multiplied by to be in `target`.

    Capitals throughout, as in KG/M3, are read as lower case, except in MM, which could be either.
    """
    from astropy import units  # slow to import

    text = unit.strip().replace("²", "2").replace("³", "3").replace("−", "-").replace("µ", "u")
    plain = text.lower() if text.isupper() or text.istitle() else text
    known = False
    for spelling in (_SPELLINGS.get(text.lower(), text), text if "Mm" in text else plain):
        try:
            parsed = units.Unit(re.sub(r"^/", "1/", spelling))
            known = True
            return float(parsed.to(target))
        except (ValueError, TypeError, ArithmeticError):
            continue
    cause = "is the wrong kind of unit" if known else "is not a known unit"
    raise PodError(f'"{unit}" {cause}. Use one that converts to {target}.')
