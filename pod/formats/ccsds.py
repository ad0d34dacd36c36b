"""The common frame of CCSDS messages, in KVN or XML: segments of metadata and then data."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from pod.environment.time import SCALES
from pod.errors import PodError
from pod.formats import ledger, units
from pod.formats.text import parse_number

_MAX_DEPTH = 16
_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_UNIT = re.compile(r"\[([^\[\]]*)\]$")
_LATEST = {"TDM": 2.0, "OEM": 3.0}
_HEADER = r"CREATION_DATE|ORIGINATOR|MESSAGE_ID|CLASSIFICATION"
_FRAME = r"NDM|TDM|OEM|HEADER|BODY|SEGMENT|METADATA|DATA|COMMENT"
_ADVICE = "pod does not know it; check the spelling, and that it cannot matter."
_XML_UNITS = (
    (r"[XYZ]", "km"),
    (r"[XYZ]_DOT|DOPPLER_(INTEGRATED|INSTANTANEOUS)", "km/s"),
    (r"TRANSMIT_FREQ_RATE_\d", "hz/s"),
    (r"(RECEIVE|TRANSMIT)_FREQ(_\d)?", "hz"),
)


@dataclass(eq=False)
class Segment:
    """A row is its line, its keyword (empty for a state vector) and the rest of its text.

    A keyword of `meta` counts as used once `text` or `number` is asked for it.
    """

    path: Path
    line: int
    meta: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, str, str]] = field(default_factory=list)
    _asked: set[str] = field(default_factory=set)

    def error(self, cause: object, line: int | None = None) -> PodError:
        return PodError(f"{self.path}, line {line or self.line}: {cause}")

    def text(self, key: str, default: str | None = None) -> str:
        self._asked.add(key)
        value = self.meta.get(key, default)
        if value is None:
            raise self.error(f"the segment has no {key}. Add it to the metadata.")
        return value.upper()

    def number(self, key: str, default: float | None = None, unit: str = "") -> float:
        """In `unit`, which is the standard's, unless the value is followed by another."""
        if default is not None and key not in self.meta:
            return default
        value = number_in(_UNIT.sub("", self.text(key)))
        if value is None:
            raise self.error(f'{key} is "{self.meta[key]}", which is not a number.')
        if not (unit and (given := _UNIT.search(self.meta[key]))):
            return value
        try:
            return value * units.factor(given[1], unit)
        except PodError as error:
            raise self.error(f"{key}: {error}") from None

    def choice(self, key: str, allowed: Iterable[str], default: str | None = None) -> str:
        value = self.text(key, default)
        if value not in allowed:
            raise self.error(f'{key} is "{value}". It must be one of {", ".join(allowed)}.')
        return value

    def set_aside(self) -> None:
        """For a segment that is left out whole, and is reported as that."""
        self._asked.update(self.meta)

    def account(self, harmless: str) -> None:
        _account(self.path, (key for key in self.meta if key not in self._asked), harmless)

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


def read_segments(path: Path, text: str, kind: str, harmless: str) -> list[Segment]:
    """`harmless` is a pattern of the keywords that cannot matter if the reader passes them by."""
    if kind_of(text) != kind:
        raise PodError(f"{path}: there is no CCSDS_{kind}_VERS, so this is not a CCSDS {kind}.")
    is_xml = text.lstrip().startswith("<")
    segments = _from_xml(path, text.lstrip()) if is_xml else _from_kvn(path, text, kind)
    if not segments:
        raise PodError(f"{path}: there is no segment. The file may be cut short.")
    version = re.search(r"""_VERS(?:\s*=|["']\s+version=["'])\s*(\d+\.?\d*)""", text[:20_000])
    if version and float(version[1]) > _LATEST[kind]:
        ledger.note(path, f"it is of version {version[1]}, and is read as of {_LATEST[kind]}.")
    for each in segments:
        ledger.at_close(functools.partial(each.account, harmless))
    return segments


def header(kind: str) -> list[str]:
    now = datetime.datetime.now(datetime.UTC)
    return [
        f"CCSDS_{kind}_VERS = 2.0",
        f"CREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = POD",
    ]


def one_line(text: str) -> str:
    """A user's text as a KVN value: printable ASCII on one line, its letters without accents."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.sub(r"[^ -~]|[=\[\]]", " ", bare).split())[:200] or "UNKNOWN"


def _account(path: Path, keys: Iterable[str], harmless: str) -> None:
    for key in keys:
        if re.fullmatch(harmless, key):
            ledger.harmless(path, "keyword", [key])
        else:
            ledger.unused(path, "keyword", [key], _ADVICE)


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
            if section == "covariance":
                ledger.harmless(path, "section", ["COVARIANCE"])
        elif section == "header":
            _account(path, [key] if equals and not key.endswith("_VERS") else [], _HEADER)
        elif section == "data":
            segments[-1].rows.append((number, key, value) if equals else (number, "", line))
        elif section == "meta" and equals and key not in segments[-1].meta:
            segments[-1].meta[key] = value.strip(' \t;"')
        elif section != "covariance":
            raise PodError(f"{path}, line {number}: this line is repeated or out of place.")
    if segments and section != "ended" and not (kind == "OEM" and section == "data"):
        raise PodError(f"{path}, line {number}: the file ends inside a segment. It is cut short.")
    return segments


def _from_xml(path: Path, text: str) -> list[Segment]:
    segments: list[Segment] = []
    parser, open_tags, content = expat.ParserCreate("utf-8"), list[str](), list[str]()
    record: dict[str, str] = {}
    suffix: list[str] = []

    def refuse(cause: str) -> None:
        raise PodError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag.rpartition(":")[2].upper())
        content.clear()
        suffix.clear()
        if len(open_tags) > _MAX_DEPTH:
            refuse(f"elements are nested more than {_MAX_DEPTH} deep.")
        if open_tags[-1] == "SEGMENT":
            segments.append(Segment(path, parser.CurrentLineNumber))
        if given := attributes.get("units"):
            check_unit(open_tags[-1], given)

    def check_unit(tag: str, given: str) -> None:
        suffix.append(f" [{given}]")
        for pattern, unit in _XML_UNITS:
            if re.fullmatch(pattern, tag) and given.lower() != unit:
                refuse(f"the unit of {tag} is {given}. It must be {unit.replace('hz', 'Hz')}.")

    def keep(values: dict[str, str], tag: str, value: str) -> None:
        if tag in values:
            refuse(f"{tag} is repeated.")
        values[tag] = value

    def end(_: str) -> None:
        tag, line = open_tags.pop(), parser.CurrentLineNumber
        parent, value = open_tags[-1] if open_tags else "", "".join(content).strip()
        if re.fullmatch(_FRAME, tag) or "COVARIANCEMATRIX" in open_tags:
            return
        if tag == "COVARIANCEMATRIX":
            ledger.harmless(path, "section", ["COVARIANCE"])
        elif segments and parent == "METADATA":
            keep(segments[-1].meta, tag, value + "".join(suffix))
        elif segments and parent in ("OBSERVATION", "STATEVECTOR"):
            keep(record, tag, value)
        elif segments and tag == "OBSERVATION":
            epoch = record.pop("EPOCH", "")
            segments[-1].rows.extend((line, key, f"{epoch} {v}") for key, v in record.items())
            record.clear()
        elif segments and tag == "STATEVECTOR":
            segments[-1].rows.append((line, "", " ".join(record.pop(key, "?") for key in _STATE)))
            _account(path, record, "[XYZ]_DDOT")
            record.clear()
        else:
            _account(path, [tag], _HEADER)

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
