"""Text files as people save them. Every reader of a user's text starts here."""

import math
import re
from pathlib import Path

import charset_normalizer

from pod.errors import PodError
from pod.formats.compression import is_compressed, unpacked

MAX_BYTES = 2**30

_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ANY_MESS = 10.0  # a table of numbers and signs is no prose, and must not be refused for that
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    return decoded(path, read_bytes(path, max_bytes))


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """What the file holds, unpacked if it is compressed."""
    try:
        if path.stat().st_size <= max_bytes:
            content = unpacked(path, path.read_bytes(), max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except OSError as error:
        raise PodError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    raise PodError(f"{path}: the file is over the limit of {max_bytes // 2**20} MiB.")


def first_bytes(path: Path) -> bytes:
    """Enough of what `read_bytes` gives to tell a binary format, in a file of any size."""
    with path.open("rb") as file:
        start = file.read(8)
    return unpacked(path, path.read_bytes(), 8) if is_compressed(start) else start


def decoded(path: Path, raw: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends, as text with "\\n"."""
    encodings = _WIDE if b"\0" in raw else _NARROW
    ranked = charset_normalizer.from_bytes(raw, cp_isolation=encodings, threshold=_ANY_MESS)
    # It ranks by likeness to prose, so that "âˆ’25" could beat the "−25" of valid UTF-8.
    found = min(ranked, key=lambda each: each.encoding == "cp1252", default=None)
    if found is None or "\0" in (text := str(found)):
        raise PodError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_comment(line: str) -> bool:
    """A spreadsheet's error in the first cell also starts with #, and must not pass for one."""
    text = line.lstrip(' \t"')
    return text.startswith("#") and not _SPREADSHEET_ERROR.match(text)


def parse_number(text: str) -> float | None:
    """A finite number, perhaps with a Fortran D exponent or a typeset minus; else None."""
    text = text.strip().replace("−", "-")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None
