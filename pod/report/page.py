"""One self-contained HTML page, and the look that every figure shares."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import matplotlib.rcsetup
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import DateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.formats.writing import replacing, write_text
from pod.version import __version__

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK, FAINT = "#1c2430", "#9aa3ad"
NO_FIT = "A covariance study fits nothing, so it has sigmas but no values or errors."

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.min_exponent": 4,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "date.converter": "concise",
    "savefig.dpi": 150,
}


@dataclass(frozen=True)
class Section:
    """The first row of a table is its header."""

    title: str
    text: str = ""
    figures: Sequence[Figure] = ()
    tables: Sequence[Sequence[Sequence[str]]] = ()
    points: Sequence[str] = ()
    listing: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]
    notices: Sequence[str] = field(default_factory=list)

    def write(self, path: Path) -> None:
        """All text is escaped."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("pod.report", "."), autoescape=True
        )
        template = environment.get_template("page.html")
        write_text(path, template.render(page=self, png=_png, version=__version__))


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any
) -> tuple[Figure, Any]:
    """A figure of the page's width, and its axes as a flat array."""
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def log_colourbar(mesh: Any, beside: Any, **options: Any) -> None:
    """With enough labels to read it by, however few powers of ten it spans."""
    powers = np.log10(mesh.norm.vmax / mesh.norm.vmin)
    ticks = LogLocator(subs=(1, 2, 5) if powers < 2.5 else (1,))
    bar = mesh.figure.colorbar(mesh, ax=beside, ticks=ticks, format="{x:.3g}", **options)
    bar.minorticks_off()


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dates(seconds: ArrayLike) -> Array:
    """For an axis: the minute between time scales does not show."""
    return np.datetime64("2000-01-01T12:00:00") + np.asarray(seconds).astype("timedelta64[s]")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def literal(text: str) -> str:
    """A user's text as a label, in which a dollar would start a formula."""
    return text.replace("$", r"\$")


def save_figure(path: Path, figure: Figure) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary)


def _frame_lone_dates(figure: Figure) -> None:
    """Matplotlib would put a single date on an axis of four years."""
    for axis in figure.axes:
        first, last = axis.dataLim.intervalx
        if first == last and isinstance(axis.xaxis.get_major_locator(), DateLocator):
            axis.set_xlim(first - 0.5, last + 0.5)


def _png(figure: Figure) -> str:
    _frame_lone_dates(figure)
    buffer = io.BytesIO()
    figure.set_dpi(_STYLE["savefig.dpi"])
    FigureCanvasAgg(figure).print_png(buffer)  # `savefig` would draw it twice
    return base64.b64encode(buffer.getvalue()).decode()
