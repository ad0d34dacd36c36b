"""Files that are compressed, told by their first bytes."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from pod.errors import PodError


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise ValueError(f"it is a zip archive or a workbook, of {len(names)} files")
    return archive.open(names[0])


def _unreadable(file: IO[bytes]) -> IO[bytes]:
    raise ValueError("pod reads only gzip, bzip2, xz and zip")


_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _only_member,
    **dict.fromkeys((b"\x1f\x9d", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), _unreadable),
}
_FAULTS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def is_compressed(start: bytes) -> bool:
    return start.startswith(tuple(_OPENERS))


def unpacked(path: Path, raw: bytes, most: int) -> bytes:
    """At most so many bytes of what `raw` holds, if it is compressed."""
    for mark, opened in _OPENERS.items():
        if raw.startswith(mark):
            try:
                with opened(io.BytesIO(raw)) as file:
                    content = file.read(most)
            except _FAULTS as error:
                raise PodError(
                    f"{path} is compressed, and cannot be unpacked: {error}. Give the file that it "
                    "holds, or get it again."
                ) from None
            if content[257:262] == b"ustar":
                raise PodError(f"{path} is a tar archive. Unpack it, and give the files in it.")
            return content
    return raw
