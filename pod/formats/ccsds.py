"""The common frame of CCSDS messages, in KVN or XML: segments of metadata and then data."""

import datetime
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from pod.environment.time import SCALES
from pod.errors import PodError
from pod.formats.text import parse_number

_MAX_DEPTH = 16
_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_UNIT = re.compile(r"\[[^\[\]]*\]$")


@dataclass(eq=False)
class Segment:
    """A row is its line, its keyword (empty for a state vector) and the rest of its text."""

    path: Path
    line: int
    meta: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, str, str]] = field(default_factory=list)

    def error(self, cause: object, line: int | None = None) -> PodError:
        return PodError(f"{self.path}, line {line or self.line}: {cause}")

    def text(self, key: str, default: str | None = None) -> str:
        value = self.meta.get(key, default)
        if value is None:
            raise self.error(f"the segment has no {key}. Add it to the metadata.")
        return value.upper()

    def number(self, key: str, default: str | None = None) -> float:
        value = number_in(_UNIT.sub("", self.text(key, default)))
        if value is None:
            raise self.error(f'{key} is "{self.meta[key]}", which is not a number.')
        return value

    @property
    def scale(self) -> str:
        scale = self.text("TIME_SYSTEM")
        if scale not in SCALES:
            raise self.error(f"TIME_SYSTEM is {scale}. Convert to one of {', '.join(SCALES)}.")
        return scale


def number_in(word: str) -> float | None:
    """These messages never group thousands, so a comma can only be a decimal mark."""
    return parse_number(word.replace(",", "."))


def kind_of(text: str) -> str | None:
    """TDM or OEM, if the text is one of them."""
    found = re.search(r"CCSDS_(TDM|OEM)_VERS", text[:20_000], re.IGNORECASE)
    return found[1].upper() if found else None


def read_segments(path: Path, text: str, kind: str) -> list[Segment]:
    if kind_of(text) != kind:
        raise PodError(f"{path}: there is no CCSDS_{kind}_VERS, so this is not a CCSDS {kind}.")
    is_xml = text.lstrip().startswith("<")
    segments = _from_xml(path, text.lstrip()) if is_xml else _from_kvn(path, text, kind)
    if not segments:
        raise PodError(f"{path}: there is no segment. The file may be cut short.")
    return segments


def header(kind: str) -> list[str]:
    now = datetime.datetime.now(datetime.UTC)
    return [
        f"CCSDS_{kind}_VERS = 2.0",
        f"CREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = POD",
    ]


def one_line(text: str) -> str:
    """A user's text as a KVN value: printable ASCII on one line."""
    return " ".join(re.sub(r"[^ -~]|[=\[\]]", " ", text).split())[:200] or "UNKNOWN"


def _from_kvn(path: Path, text: str, kind: str) -> list[Segment]:
    segments: list[Segment] = []
    section, number = "header", 0
    after_meta = "between" if kind == "TDM" else "data"
    moves = {
        "META_START": (("header", "ended", *(["data"] if kind == "OEM" else [])), "meta"),
        "META_STOP": (("meta",), after_meta),
        "DATA_START": (("between",), "data"),
        "DATA_STOP": (("data",), "ended"),
        "COVARIANCE_START": (("data",), "covariance"),
        "COVARIANCE_STOP": (("covariance",), "ended"),
    }
    for number, line in enumerate(text.split("\n"), start=1):
        key, equals, value = line.partition("=")
        key = key.strip(' \t;,"').upper()
        if not key or key.startswith(("COMMENT", "#")):
            continue
        if key in moves:
            if section not in moves[key][0]:
                raise PodError(
                    f"{path}, line {number}: {key} is out of place. Is a marker missing?"
                )
            section = moves[key][1]
            if section == "meta":
                segments.append(Segment(path, number))
        elif section == "data":
            segments[-1].rows.append((number, key, value) if equals else (number, "", line))
        elif section == "meta" and equals and key not in segments[-1].meta:
            segments[-1].meta[key] = value.strip(' \t;"')
        elif section not in ("header", "covariance"):
            raise PodError(f"{path}, line {number}: this line is repeated or out of place.")
    if segments and section != "ended" and not (kind == "OEM" and section == "data"):
        raise PodError(f"{path}, line {number}: the file ends inside a segment. It is cut short.")
    return segments


def _from_xml(path: Path, text: str) -> list[Segment]:
    segments: list[Segment] = []
    parser, open_tags, content = expat.ParserCreate("utf-8"), list[str](), list[str]()
    record: dict[str, str] = {}

    def refuse(cause: str) -> None:
        raise PodError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag.rpartition(":")[2].upper())
        content.clear()
        if len(open_tags) > _MAX_DEPTH:
            refuse(f"elements are nested more than {_MAX_DEPTH} deep.")
        if open_tags[-1] == "SEGMENT":
            segments.append(Segment(path, parser.CurrentLineNumber))
        if open_tags[-1] in _STATE and attributes.get("units", "km") not in ("km", "km/s"):
            refuse("the unit must be km or km/s.")

    def end(_: str) -> None:
        tag, line = open_tags.pop(), parser.CurrentLineNumber
        if not segments or not open_tags or tag == "COMMENT":
            return
        if open_tags[-1] == "METADATA":
            segments[-1].meta[tag] = "".join(content).strip()
        elif open_tags[-1] in ("OBSERVATION", "STATEVECTOR"):
            record[tag] = "".join(content).strip()
        elif tag == "OBSERVATION":
            epoch = record.pop("EPOCH", "")
            segments[-1].rows.extend((line, key, f"{epoch} {v}") for key, v in record.items())
            record.clear()
        elif tag == "STATEVECTOR":
            segments[-1].rows.append((line, "", " ".join(record.get(key, "?") for key in _STATE)))
            record.clear()

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = content.append
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE and its entities are not allowed."
    )
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise PodError(f"{path}, line {error.lineno}: bad XML: {cause}. Is it cut short?") from None
    return segments
