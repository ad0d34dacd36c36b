"""Text files as people save them. Every reader of a user's text starts here."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pod.errors import PodError
from pod.formats import ledger

MAX_BYTES = 2**30
ROWS_AT_ONCE = 50_000  # of a long file that is being written

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")
# No language of Windows-1252 has such a run, and text in any other code page turns into them.
_FOREIGN = re.compile(r"[À-ÿ]{3,}|[\xa1-\xff\u0152-\u2122]{4,}")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_text(path: Path, max_bytes: int = MAX_BYTES) -> str:
    return decoded(path, read_bytes(path, max_bytes))


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        if path.stat().st_size > max_bytes:
            raise PodError(f"{path}: the file is over the limit of {max_bytes // 2**20} MiB.")
        return path.read_bytes()
    except OSError as error:
        raise PodError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None


def decoded(path: Path, raw: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends, as text with "\\n"."""
    text, encoding = _decode(raw)
    if text is None or "\0" in text:
        raise PodError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    if encoding == "cp1252" and (odd := _FOREIGN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        ledger.note(
            path,
            f'it is not UTF-8, and was read as Windows-1252. That gives "{odd[0][:20]}" on line '
            f"{line}, so it is probably in another code page. Save it as UTF-8.",
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> tuple[str | None, str]:
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return raw.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    return None, ""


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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` once it is written whole, and is removed otherwise."""
    temporary = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise PodError(f"{path}: cannot be written: {cause}. Choose another place.") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
