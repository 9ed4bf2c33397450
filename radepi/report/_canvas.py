"""The look that all figures share. Figures are made without pyplot, so they hold no global state."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypedDict, cast

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from radepi._core import (
    InputError,
    Note,
    Recorded,
    choose,
    each_warning_once,
    printable,
    recorded,
    stamp,
    warn,
    with_code,
)
from radepi.datasets import POPULATIONS, classic_models
from radepi.models import Provenance

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
_PINK = "#CC79A7"
_ORANGE = "#E69F00"
_SKY = "#56B4E9"
PALETTE = (BLUE, RED, GREEN, _PINK, "#000000", _ORANGE, _SKY)
INK = "#222222"  # for the data
_METHOD_COLOURS = {
    "gfm": RED,
    "poisson": BLUE,
    "weighted": GREEN,
    "ear": _PINK,
    "err": _ORANGE,
    "two-group": _SKY,
    "both-sexes": "#332288",
}
# Four colours and three kinds of dash give twelve other models a line of their own.
_OTHER_COLOURS = ("#000000", "#777777", "#44AA99", "#882255")
_OTHER_DASHES = ("--", ":", "-.")
_METHOD_NAMES = {
    "gfm": "global fit",
    "poisson": "Poisson",
    "weighted": "weighted",
    "ear": "EAR",
    "err": "ERR",
    "two-group": "Poisson, two groups",
    "both-sexes": "Poisson, both sexes",
}
_AUTHORS = {"icrp103": "ICRP 103", "preston2003": "Preston 2003", "lss14": "RERF Report 14"}
_RECORD_FIELDS = {"png": "Description", "svg": "Description", "pdf": "Subject"}  # of each format's metadata
_SYNTHETIC = " (SYNTHETIC)"
PRINT_DPI = 300
_SCREEN_DPI = 100
_P = ParamSpec("_P")


@cache
def _fonts() -> list[str]:
    """Return Matplotlib's own font, and then those installed here that have Japanese or Chinese letters."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    cjk = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Hiragino Sans", "PingFang SC")
    return ["DejaVu Sans", *(name for name in cjk if name in installed)]


@contextmanager
def _style() -> Iterator[None]:
    """Apply the shared look for a while, and leave the caller's settings as they were."""
    settings: Any = {
        "text.parse_math": False,  # a $ in a user's label is a $
        "font.family": _fonts(),
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titley": 1.0,  # placing titles by what lies above the axes takes a tenth of the time
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "lines.markersize": 3.5,
        "pdf.fonttype": 42,  # journals refuse Type 3
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _format_of(target: Any, options: dict[str, Any]) -> str:
    """Return the format in which Matplotlib will save a figure to a path or a stream."""
    ending = Path(target).suffix[1:] if isinstance(target, str | PathLike) else None
    kind: str = options.get("format") or ending or mpl.rcParams["savefig.format"]
    return kind.lower()


class _Figure(Recorded, Figure):
    """This Figure is saved at the resolution of print and with its record. A notebook shows it at a screen's."""

    def savefig(self, fname: Any, **options: Any) -> None:
        field = _RECORD_FIELDS.get(_format_of(fname, options))
        if field:
            options["metadata"] = {field: stamp(self.record), **(options.get("metadata") or {})}
        options.setdefault("dpi", PRINT_DPI)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            super().savefig(fname, **options)

        # Matplotlib warns of each letter in turn. One warning is enough, and it can say what to do.
        lacks_letters = False
        for warning in caught:
            if str(warning.message).startswith("Glyph"):  # it is a plain UserWarning, so only its words tell
                lacks_letters = True
            else:
                warnings.warn(warning.message, stacklevel=2)
        if lacks_letters:
            text = "No font has some letters of the figure's labels, which show as boxes."
            warn("font-missing", text, "For Japanese or Chinese, install Noto Sans CJK.")

    def _repr_png_(self) -> bytes:
        return image(self, dpi=80, metadata={_RECORD_FIELDS["png"]: None})


def styled(draw: Callable[_P, Figure]) -> Callable[_P, Figure]:
    """Return a function that draws in the shared look, records its call, and gives each warning once."""

    @recorded
    @wraps(draw)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> Figure:
        with _style(), each_warning_once():
            return draw(*args, **kwargs)

    return wrapper


class Labels(TypedDict, total=False):
    """Labels are the caller's own words for a figure."""

    title: str | None
    xlabel: str | None
    ylabel: str | None


class Panel(Labels, total=False):
    """A Panel may also name the axes on which a figure of one panel is to be drawn."""

    ax: Axes | None


class Margins(NamedTuple):
    """Margins are the inches around a figure's panels, and between their columns and rows.

    A figure that states them is drawn in half the time that Matplotlib's own layout takes.
    """

    left: float
    bottom: float
    right: float
    top: float
    across: float = 0
    down: float = 0


def rows_for(count: int, columns: int) -> int:
    """Return the number of rows that hold `count` things in so many columns."""
    return math.ceil(count / columns)


def _set_margins(figure: Figure, size: tuple[float, float], margins: Margins, rows: int, columns: int) -> None:
    """Apply the margins. Matplotlib takes the edges as shares of the figure, and the gaps as shares of a panel."""
    width, height = size
    panels_width = width - margins.left - margins.right - margins.across * (columns - 1)
    panels_height = height - margins.top - margins.bottom - margins.down * (rows - 1)
    figure.subplots_adjust(
        left=margins.left / width,
        bottom=margins.bottom / height,
        right=1 - margins.right / width,
        top=1 - margins.top / height,
        wspace=margins.across * columns / panels_width,
        hspace=margins.down * rows / panels_height,
    )


def _set_suptitle(figure: Figure, title: str) -> None:
    figure.suptitle(title, fontsize=10, x=0.01, ha="left")


def canvas(
    title: str, count: int, columns: int, size: tuple[float, float], margins: Margins | None = None, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Return a new figure and its `count` panels, row by row. `size` is in inches; `sharing` goes to `subplots`."""
    figure = _Figure(figsize=size, dpi=_SCREEN_DPI, layout=None if margins else "constrained")
    columns = min(columns, count)
    rows = rows_for(count, columns)
    if margins:
        _set_margins(figure, size, margins, rows, columns)
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **sharing)))
    for spare in axes[count:]:
        spare.remove()
    # Matplotlib's own wrapping reads a $ as mathematics whatever the settings say.
    characters = int(12.5 * size[0])  # about so many to the inch
    _set_suptitle(figure, textwrap.fill(printable(title), characters))
    return figure, axes[:count]


def panel(title: str, size: tuple[float, float], look: Panel, margins: Margins | None = None) -> tuple[Figure, Axes]:
    """Return the caller's own axes and their figure, or else a new figure and its one panel."""
    axis = look.get("ax")
    if axis is None:
        figure, axes = canvas(title, 1, 1, size, margins)
        return figure, axes[0]
    if not isinstance(axis, Axes):
        raise InputError(f"ax= takes one of Matplotlib's Axes, and not a {type(axis).__name__}. Give one.")
    figure = axis.get_figure().figure  # type: ignore[union-attr]
    inches = axis.get_position().width * figure.get_figwidth()
    characters = max(int(14 * inches), 20)
    # These texts were made under the caller's settings, by which a $ opens mathematics.
    axis.set_title(textwrap.fill(printable(title), characters), loc="left", parse_math=False)
    for label in (axis.xaxis.label, axis.yaxis.label):
        label.set_parse_math(False)
    return figure, axis


def marked(title: str, *, synthetic: bool) -> str:
    """Return a title, with the mark of synthetic data if it needs one."""
    return title + _SYNTHETIC if synthetic else title


def synthetic_mark(notes: Sequence[Note]) -> str:
    """Return what the title of a result that has these notes ends with."""
    return " (model from SYNTHETIC data)" if with_code(notes, "synthetic") else ""


def _is_marked(title: str) -> bool:
    return "SYNTHETIC" in title.upper()


def _replace_title(figure: Figure, callers_axes: Axes | None, title: str) -> None:
    """Put the caller's title in place of ours. Whatever it is, synthetic data stay marked."""
    ours = callers_axes.get_title("left") if callers_axes else figure.get_suptitle()
    would_lose_mark = _is_marked(ours) and not _is_marked(title)
    title = marked(printable(title), synthetic=would_lose_mark)
    if callers_axes:
        callers_axes.set_title(title, loc="left")
    else:
        _set_suptitle(figure, title)


def _axis_labels(figure: Figure, callers_axes: Axes | None, which: str) -> list[Text]:
    """Return the texts that label the axis "x" or "y": the one that the panels share, or else those in use."""
    if callers_axes:
        return [getattr(callers_axes, f"{which}axis").label]
    shared = getattr(figure, f"_sup{which}label", None)
    if shared:
        return [shared]
    panels = [axis for axis in figure.axes if axis.get_subplotspec()]  # a colour bar is none
    labels = [getattr(axis, f"{which}axis").label for axis in panels]
    in_use = [label for label in labels if label.get_text()]
    return in_use or labels[:1]


def relabelled(figure: Figure, look: Labels | Panel, *, single: bool = False) -> Figure:
    """Return the figure with the caller's words in place of ours. Only one of a `single` panel takes ``ax``."""
    allowed = Panel if single else Labels
    for name in look:
        choose("argument", name, allowed.__annotations__)
    callers_axes = cast(Panel, look).get("ax")
    title = look.get("title")
    if title is not None:
        _replace_title(figure, callers_axes, title)
    for which, words in (("x", look.get("xlabel")), ("y", look.get("ylabel"))):
        if words is not None:
            for label in _axis_labels(figure, callers_axes, which):
                label.set_text(printable(words))
    return figure


def subject_of(origin: Provenance) -> str:
    """Return what was counted. The name of its file means nothing to the reader of a figure."""
    counted = origin.endpoint if origin.cause else "cases"
    return marked(counted + origin.where, synthetic=origin.synthetic)


def population_in_words(name: str) -> str:
    """Return the name of a bundled population. Any other is named after its file, which a figure leaves out."""
    return name if name in POPULATIONS else "the given population"


def legend(figure: Figure, columns: int = 4, callers_axes: Axes | None = None, corner: Any = "best") -> None:
    """Add one legend for all panels under the figure, or else one in a `corner` of the caller's axes."""
    if callers_axes:
        callers_axes.legend(fontsize=8, loc=corner)
        return
    handle_of: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        handle_of.update(zip(labels, handles, strict=True))
    if not handle_of:
        return
    rows = rows_for(len(handle_of), columns)
    fewest_columns = math.ceil(len(handle_of) / rows)  # so that the rows are about equally full
    where: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    figure.legend(list(handle_of.values()), list(handle_of), loc=where, ncols=fewest_columns)


def display_name(name: str) -> str:
    """Return a method in words, and a published model by its author."""
    if name in classic_models():
        return _AUTHORS[name.partition("-")[0]]
    return _METHOD_NAMES.get(name, name)


def line_styles(names: list[str]) -> dict[str, dict[str, Any]]:
    """Return the arguments of `plot` for each name. A method keeps its colour in every figure; the rest are dashed."""
    labels = [display_name(name) for name in names]
    styles = {}
    others = 0
    for name, label in zip(names, labels, strict=True):
        style: dict[str, Any] = {}
        if name in _METHOD_COLOURS:
            style["color"] = _METHOD_COLOURS[name]
        else:
            style["color"] = _OTHER_COLOURS[others % len(_OTHER_COLOURS)]
            style["linestyle"] = _OTHER_DASHES[others % len(_OTHER_DASHES)]
            others += 1
        if name == "weighted":
            style["dashes"] = (3, 2)  # on a baseline it lies exactly on the Poisson fit
        label_is_shared = labels.count(label) > 1  # two models by one author keep their full names
        style["label"] = printable(name if label_is_shared else label)
        styles[name] = style
    return styles


def zero_line(axis: Axes) -> None:
    """Draw a faint line at the height 0, behind everything else."""
    axis.axhline(0, color="#bbbbbb", linewidth=0.6, zorder=0)


def reference_line(axis: Axes, value: float) -> None:
    """Draw an upright line at the value with which the rows of a forest plot are compared."""
    axis.axvline(value, color="#999999", linewidth=0.7, zorder=0)


def row_dividers(axis: Axes, count: int) -> None:
    """Draw faint lines between the rows that stand at the heights 0, 1, ..., count - 1."""
    for row in range(1, count):
        axis.axhline(row - 0.5, color="#e5e5e5", linewidth=0.7, zorder=0)


def log_scale(axis: Axes, which: str, *, minor: bool = True) -> None:
    """Make the axis "x" or "y" logarithmic, with plain labels, since the usual ones are mathematical text."""
    getattr(axis, f"set_{which}scale")("log")
    scale = getattr(axis, f"{which}axis")
    scale.set_major_formatter(lambda value, _: f"{value:g}")
    scale.set_minor_formatter("")
    if not minor:
        axis.minorticks_off()


def page_image(figure: Figure) -> bytes:
    """Return a PNG for a web page. For speed it is drawn only once, and lightly compressed."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(_SCREEN_DPI)
    with _style():
        surface = FigureCanvasAgg(figure)
        surface.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(surface.buffer_rgba())  # type: ignore[no-untyped-call]
    buffer = io.BytesIO()
    Image.fromarray(pixels).convert("RGB").save(buffer, "png", compress_level=2)
    return buffer.getvalue()


def image(figure: Figure, kind: str = "png", dpi: int = PRINT_DPI, **options: Any) -> bytes:
    """Return the content of a figure's file. `options` go to `savefig`."""
    buffer = io.BytesIO()
    with _style():
        figure.savefig(buffer, format=choose("figure format", kind, ("png", "svg", "pdf")), dpi=dpi, **options)
    return buffer.getvalue()
